package backlog

import (
	"cmp"
	"context"
	"encoding/json"
	"path/filepath"
	"strings"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/digest"
	"feedgate/store/spool/disk"
)

// reportSuffix, added to a failed zip's name, names the file that says why it failed.
const reportSuffix = ".json"

// Report is what a failed zip's name does not say.
type Report struct {
	Destination  string    `json:"destination"`
	Feed         string    `json:"feed"`
	Type         string    `json:"type"`
	Time         time.Time `json:"time"`
	HTTPStatus   int       `json:"httpStatus"`
	StroomStatus int       `json:"stroomStatus"`
	Message      string    `json:"message"`
}

func (st *Store) failedDir() string { return filepath.Join(st.dir, failedDir) }

// FailedPath returns where a zip lies that is set aside.
func (st *Store) FailedPath(p Zip) string { return filepath.Join(st.failedDir(), p.Name()) }

// FailureID names a zip to operators.
func (st *Store) FailureID(p Zip) string { return digest.Hex(filepath.Base(st.dir)+p.Name(), 8) }

func (st *Store) loadFailed() error {
	return st.list(st.failedDir(), func(name string) error {
		path := filepath.Join(st.failedDir(), name)
		if p, ok := ParseZip(name); ok {
			st.countFailed(p, +1)
		} else if zip, ok := strings.CutSuffix(path, reportSuffix); ok && st.missing(zip) || strings.HasSuffix(name, disk.TempSuffix) {
			_ = st.fs.Remove(path)
		}
		return nil
	})
}

func (st *Store) countFailed(p Zip, sign int64) {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.failed = st.failed.Plus(aggregate.Tally{Items: sign * p.Items, Bytes: sign * p.Bytes})
	st.changes.Add(1)
	st.charge(sign * p.footprint())
}

// SetAside durably keeps an aggregate from the spool that was refused for good.
func (st *Store) SetAside(ctx context.Context, a *aggregate.Aggregate, why Report) (Zip, error) {
	p, temp, err := st.pack(ctx, a)
	if err != nil {
		return p, err
	}
	if err = st.fail(temp, p, why, func() {}); err != nil {
		_ = st.fs.Remove(temp)
	}
	return p, err
}

// SetAsideHeld does the same for a zip in a queue.
func (st *Store) SetAsideHeld(p Zip, why Report) error {
	return st.fail(st.heldPath(p), p, why, func() { st.dequeued(p) })
}

// fail writes the report first, so that no failed zip is without one.
func (st *Store) fail(from string, p Zip, why Report, left func()) error {
	st.files.Lock()
	defer st.files.Unlock()
	if st.missing(from) { // an operator or another node has taken it meanwhile
		return nil
	}
	data, err := json.MarshalIndent(why, "", "  ")
	if err = cmp.Or(err, disk.MakeDir(st.fs, st.failedDir(), 0o700)); err != nil {
		return err
	}
	if err := disk.WriteFile(st.fs, st.FailedPath(p)+reportSuffix, data); err != nil {
		return err
	}
	return st.move(from, st.FailedPath(p), func(fresh bool) {
		if fresh {
			st.countFailed(p, +1)
		}
		left()
	})
}

// EachFailed visits the zips that are set aside, in no order.
func (st *Store) EachFailed(visit func(Zip)) error { return st.zips(st.failedDir(), visit) }

// ReportOf says why a zip was set aside.
func (st *Store) ReportOf(p Zip) Report {
	why := Report{Message: "the report beside the zip cannot be read"}
	if data, err := disk.ReadFile(st.fs, st.FailedPath(p)+reportSuffix); err == nil {
		_ = json.Unmarshal(data, &why)
	}
	return why
}

// Retry moves a zip that is set aside into its queue in a store, which may be this one.
func (st *Store) Retry(p Zip, to *Store) error {
	to.files.Lock()
	defer to.files.Unlock()
	err := to.enqueue(st.FailedPath(p), p, 0, func() { st.countFailed(p, -1) })
	if err == nil && st.missing(st.FailedPath(p)) {
		_ = st.fs.Remove(st.FailedPath(p) + reportSuffix)
	}
	return err
}

// Discard deletes a zip that is set aside.
func (st *Store) Discard(p Zip) error {
	st.files.Lock()
	defer st.files.Unlock()
	if err := st.fs.Remove(st.FailedPath(p)); err != nil {
		return err
	}
	_ = st.fs.Remove(st.FailedPath(p) + reportSuffix)
	st.countFailed(p, -1)
	return nil
}
