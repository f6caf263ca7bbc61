package backlog

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

// Stored is a zip with its place in a store.
type Stored struct {
	Zip
	Failed bool // it is set aside, and not held
}

// Changes returns a number that grows whenever List would give something else.
func (st *Store) Changes() int64 { return st.changes.Load() }

// List returns every zip, in no order. None is missed for being moved within the store meanwhile.
func (st *Store) List() (all []Stored, err error) {
	st.files.Lock()
	defer st.files.Unlock()
	st.mu.Lock()
	queues := slices.Collect(maps.Keys(st.queues))
	st.mu.Unlock()
	for _, id := range queues {
		err = cmp.Or(err, st.zips(st.queueDir(id), func(p Zip) { all = append(all, Stored{p, false}) }))
	}
	return all, cmp.Or(err, st.EachFailed(func(p Zip) { all = append(all, Stored{p, true}) }))
}

// Path returns where a zip lies.
func (st *Store) Path(s Stored) string {
	if s.Failed {
		return st.FailedPath(s.Zip)
	}
	return st.heldPath(s.Zip)
}

// Has reports whether a zip's file is there.
func (st *Store) Has(s Stored) bool { return !st.missing(st.Path(s)) }

// Drop deletes a zip, if it is still there.
func (st *Store) Drop(s Stored) error {
	if !s.Failed {
		return st.Remove(s.Zip)
	}
	if err := st.Discard(s.Zip); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Import durably adds a zip that another node made: to its queue, or with a report to those set aside. One that does
// not match its checksum is taken all the same, and is set aside when it is tried.
func (st *Store) Import(p Zip, from io.Reader, why *Report) error {
	temp, _, err := st.writeTemp(p.Size, func(w io.Writer) error {
		_, err := io.Copy(w, from)
		return err
	})
	if err != nil {
		return err
	}
	if why != nil {
		err = st.fail(temp, p, *why, func() {})
	} else {
		st.files.Lock()
		err = st.enqueue(temp, p, 0, func() {})
		st.files.Unlock()
	}
	if err != nil {
		_ = st.fs.Remove(temp)
	}
	return err
}

// Mend replaces the file of a damaged zip. It returns spool.ErrNoCopy if from is damaged too.
func (st *Store) Mend(s Stored, from io.Reader) error {
	temp, sum, err := st.writeTemp(s.Size, func(w io.Writer) error {
		_, err := io.Copy(w, from)
		return err
	})
	if err != nil {
		return err
	}
	defer func() { _ = st.fs.Remove(temp) }()
	if sum.size != s.Size || sum.crc != s.CRC {
		return spool.ErrNoCopy
	}
	st.files.Lock()
	defer st.files.Unlock()
	if st.missing(st.Path(s)) && (s.Failed || !st.Queued(s.Zip)) {
		return spool.ErrNoCopy
	}
	return disk.Publish(st.fs, temp, st.Path(s))
}

// Checked reads a zip's file, and ends with spool.ErrDamaged in place of its last bytes unless it is intact.
func (p Zip) Checked(file io.ReaderAt) io.Reader {
	return spool.Checked(io.NewSectionReader(file, 0, p.Size), p.Size, p.CRC)
}
