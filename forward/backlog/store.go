package backlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/schedule"
	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

const (
	heldDir   = "held"
	failedDir = "failed"
	// queueWindow is how many of a queue's zips are known in memory. The directory is listed again for more.
	queueWindow = 1024
)

// Store keeps the aggregates that a destination did not take, so that its position can move on without them.
// Those to be retried wait in a queue per feed and type, under held/. Those refused for good lie under failed/.
type Store struct {
	spool  *spool.Spool
	fs     disk.FS
	zipper *aggregate.Zipper
	dir    string
	Due    *schedule.Queue[*HeldQueue]

	changes atomic.Int64 // counts the zips that have come and gone

	files sync.Mutex // held while zips are moved, and taken before mu

	mu           sync.Mutex
	queues       map[string]*HeldQueue
	held, failed aggregate.Tally
	charged      int64 // to the spool
}

// HeldQueue is the zips of one feed and type. It is in the schedule unless a worker has taken it.
type HeldQueue struct {
	id    string
	count int
	first []Zip  // the oldest of them, in order
	cause Report // of its latest failure

	// For the worker that has the queue.
	Backoff schedule.Backoff
	Inquiry Inquiry
}

// OpenStore counts what lies in dir toward the limit of s. The directory need not exist yet.
func OpenStore(s *spool.Spool, z *aggregate.Zipper, dir string) (*Store, error) {
	st := &Store{spool: s, fs: s.Disk(), zipper: z, dir: dir, Due: schedule.New[*HeldQueue](), queues: map[string]*HeldQueue{}}
	err := st.list(dir, func(name string) error {
		if strings.HasSuffix(name, disk.TempSuffix) {
			return st.fs.Remove(filepath.Join(dir, name))
		}
		return nil
	})
	if err = cmp.Or(err, st.list(filepath.Join(dir, heldDir), st.loadQueue), st.loadFailed()); err != nil {
		st.Close()
	}
	return st, err
}

// charge is called with mu held.
func (st *Store) charge(bytes int64) {
	st.charged += bytes
	st.spool.Charge(bytes)
}

// Close stops counting toward the spool's limit, for a Store whose directory another takes over. It may still be read.
func (st *Store) Close() (reopen func()) {
	st.mu.Lock()
	defer st.mu.Unlock()
	charged := st.charged
	st.charge(-charged)
	return func() {
		st.mu.Lock()
		defer st.mu.Unlock()
		st.charge(charged)
	}
}

func (st *Store) missing(path string) bool {
	_, err := st.fs.Size(path)
	return errors.Is(err, fs.ErrNotExist)
}

// list takes a missing directory for an empty one.
func (st *Store) list(dir string, visit func(name string) error) error {
	if st.missing(dir) {
		return nil
	}
	return st.fs.List(dir, visit)
}

func (st *Store) zips(dir string, visit func(Zip)) error {
	return st.list(dir, func(name string) error {
		if p, ok := ParseZip(name); ok {
			visit(p)
		}
		return nil
	})
}

func (st *Store) queueDir(id string) string { return filepath.Join(st.dir, heldDir, id) }
func (st *Store) heldPath(p Zip) string     { return filepath.Join(st.queueDir(p.Queue), p.Name()) }

func (st *Store) loadQueue(id string) error {
	if strings.HasPrefix(id, ".") {
		return nil
	}
	err := st.zips(st.queueDir(id), func(p Zip) { st.enqueued(p, 0) })
	if st.queues[id] == nil {
		_ = st.fs.Remove(st.queueDir(id))
	}
	return err
}

// insert keeps first a true beginning of the queue, of which count does not yet include p.
func (q *HeldQueue) insert(p Zip) {
	i, _ := slices.BinarySearchFunc(q.first, p, Zip.Compare)
	if i < len(q.first) || len(q.first) == q.count {
		q.first = slices.Insert(q.first, i, p)
		q.first = q.first[:min(len(q.first), queueWindow)]
	}
	q.count++
}

// enqueued counts a zip that has entered a queue. A new queue is first tried after the given wait.
func (st *Store) enqueued(p Zip, wait time.Duration) {
	st.mu.Lock()
	defer st.mu.Unlock()
	q := st.queues[p.Queue]
	if q == nil {
		q = &HeldQueue{id: p.Queue, Backoff: schedule.Backoff{Delay: min(wait, schedule.FirstDelay)}}
		st.queues[q.id] = q
		st.Due.Put(q, wait)
	}
	q.insert(p)
	st.held = st.held.Plus(p.Tally)
	st.changes.Add(1)
	st.charge(p.footprint())
}

func (st *Store) dequeued(p Zip) {
	st.mu.Lock()
	defer st.mu.Unlock()
	q := st.queues[p.Queue]
	q.first = slices.DeleteFunc(q.first, func(other Zip) bool { return other == p })
	q.count--
	st.held = st.held.Minus(p.Tally)
	st.changes.Add(1)
	st.charge(-p.footprint())
}

// Holds reports whether the feed has aggregates waiting, behind which a new one must queue.
func (st *Store) Holds(k aggregate.Key) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	return len(st.queues) > 0 && st.queues[k.ID()] != nil
}

// pack copies a out of the spool to a synced temporary file.
func (st *Store) pack(ctx context.Context, a *aggregate.Aggregate) (p Zip, temp string, err error) {
	stored := int64(0)
	for r, err := range a.Records {
		if err != nil {
			return p, "", err
		}
		stored += int64(len(r.Meta)) + r.Manifest.Length + r.Context.Length + r.Data.Length
	}
	comment, _ := a.Ungrouped().MarshalText()
	temp, sum, err := st.writeTemp(stored, func(w io.Writer) error { return st.zipper.Write(ctx, w, a, string(comment)) })
	return Zip{max(0, a.Oldest.UnixMilli()), a.Offset, a.Tally, sum.size, sum.crc, a.ID()}, temp, err
}

// writeTemp has fill write a synced temporary file of about the given size.
func (st *Store) writeTemp(size int64, fill func(io.Writer) error) (temp string, sum summing, err error) {
	if err := cmp.Or(st.spool.RoomToMove(size), disk.MakeDir(st.fs, st.dir, 0o700)); err != nil {
		return "", sum, err
	}
	temp = filepath.Join(st.dir, fmt.Sprintf("%016x%s", rand.Uint64(), disk.TempSuffix))
	err = disk.WriteSynced(st.fs, temp, 0o600, func(w io.Writer) error {
		sum.to = w
		return fill(&sum)
	})
	return temp, sum, err
}

// Hold durably adds a to its feed's queue.
func (st *Store) Hold(ctx context.Context, a *aggregate.Aggregate, wait time.Duration) error {
	p, temp, err := st.pack(ctx, a)
	if err != nil {
		return err
	}
	st.files.Lock()
	defer st.files.Unlock()
	if err = st.enqueue(temp, p, wait, func() {}); err != nil {
		_ = st.fs.Remove(temp)
	}
	return err
}

// enqueue moves a zip's file into its queue, and calls left once it has gone from where it was.
// The caller holds files.
func (st *Store) enqueue(from string, p Zip, wait time.Duration, left func()) error {
	return st.move(from, st.heldPath(p), func(fresh bool) {
		if left(); fresh {
			st.enqueued(p, wait)
		}
	})
}

// move renames a zip to a place in this store and syncs both directories. It calls moved after the rename, even
// if a sync fails, so that the counts follow the files. A crash may have left the zip there already.
func (st *Store) move(from, to string, moved func(fresh bool)) error {
	dir := filepath.Dir(to)
	if err := cmp.Or(disk.MakeDir(st.fs, filepath.Dir(dir), 0o700), disk.MakeDir(st.fs, dir, 0o700)); err != nil {
		return err
	}
	_, err := st.fs.Size(to)
	fresh := errors.Is(err, fs.ErrNotExist)
	if err != nil && !fresh {
		return err
	}
	if err := st.fs.Rename(from, to); err != nil {
		return err
	}
	if !fresh {
		_ = st.fs.Remove(from) // a rename does nothing when both names are of one file
	}
	moved(fresh)
	if err := st.fs.SyncDir(dir); err != nil {
		return err
	}
	return st.fs.SyncDir(filepath.Dir(from))
}

// Head returns the oldest zip of a queue that the caller has taken. If there is none, the queue is gone.
func (st *Store) Head(q *HeldQueue) (p Zip, ok bool, err error) {
	st.files.Lock()
	defer st.files.Unlock()
	if len(q.first) == 0 && q.count > 0 {
		var listed HeldQueue
		if err := st.zips(st.queueDir(q.id), listed.insert); err != nil {
			return p, false, err
		}
		st.mu.Lock()
		q.first, q.count = listed.first, listed.count
		st.mu.Unlock()
	}
	if q.count > 0 {
		return q.first[0], true, nil
	}
	_ = st.fs.Remove(st.queueDir(q.id))
	st.mu.Lock()
	defer st.mu.Unlock()
	delete(st.queues, q.id)
	return p, false, nil
}

// Remove deletes a held zip. If a crash undoes that, the zip is only delivered again.
func (st *Store) Remove(p Zip) error {
	st.files.Lock()
	defer st.files.Unlock()
	if !st.Queued(p) { // an operator or another node has taken it meanwhile
		return nil
	}
	return st.remove(p)
}

func (st *Store) remove(p Zip) error {
	if err := st.fs.Remove(st.heldPath(p)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	st.dequeued(p)
	return nil
}

// Queued reports whether a zip is still in its queue, even if its file has been lost.
func (st *Store) Queued(p Zip) bool {
	st.mu.Lock()
	q := st.queues[p.Queue]
	known := q != nil && slices.Contains(q.first, p)
	st.mu.Unlock()
	return known || q != nil && !st.missing(st.heldPath(p))
}

// Summary takes time in proportion to the feeds that are held.
func (st *Store) Summary() (held, failed aggregate.Tally, feeds int, oldest time.Time) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, q := range st.queues {
		if q.count > 0 {
			feeds++
		}
		if len(q.first) > 0 {
			oldest = Earliest(oldest, q.first[0].oldest())
		}
	}
	return st.held, st.failed, feeds, oldest
}

// Earliest ignores a zero time.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// HeldItems counts the items that wait in all queues.
func (st *Store) HeldItems() int64 {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.held.Items
}

// Read verifies a zip, and gives use its aggregate, which is valid until use returns.
func (st *Store) Read(s Stored, use func(*aggregate.Aggregate) error) error {
	file, err := st.fs.Open(st.Path(s))
	if err != nil {
		return ReadError{err}
	}
	defer file.Close()
	a, err := s.Unpack(file)
	if err != nil {
		return ReadError{err}
	}
	return use(a)
}

// ReadError is an error of Read itself.
type ReadError struct{ error }

func (e ReadError) Unwrap() error { return e.error }

// RemoveDirs deletes the directories of a store that is empty.
func (st *Store) RemoveDirs() {
	_ = st.fs.Remove(filepath.Join(st.dir, heldDir))
	_ = st.fs.Remove(st.failedDir())
}
