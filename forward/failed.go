package forward

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"feedgate/store/spool/disk"
)

// reportSuffix, added to a failed parcel's name, names the file that says why it failed.
const reportSuffix = ".json"

// ErrUnknownFailure means that nothing is set aside under an id.
var ErrUnknownFailure = errors.New("nothing is set aside under that id")

// Failure is an aggregate that was set aside, or damaged data from the spool.
type Failure struct {
	ID           string    `json:"id"`
	Destination  string    `json:"destination"` // empty for damage, which is lost to all
	Feed         string    `json:"feed"`
	Type         string    `json:"type"`
	Items        int64     `json:"items"`
	Bytes        int64     `json:"bytes"`
	Time         time.Time `json:"time"`
	HTTPStatus   int       `json:"httpStatus,omitempty"`
	StroomStatus int       `json:"stroomStatus,omitempty"`
	Message      string    `json:"message"`
	File         string    `json:"file"`              // where the data lies on this node
	Damaged      bool      `json:"damaged,omitempty"` // it cannot be retried
}

// report is what a failed parcel's name does not say.
type report struct {
	Destination  string    `json:"destination"`
	Feed         string    `json:"feed"`
	Type         string    `json:"type"`
	Time         time.Time `json:"time"`
	HTTPStatus   int       `json:"httpStatus"`
	StroomStatus int       `json:"stroomStatus"`
	Message      string    `json:"message"`
}

func newReport(destination string, k feedKey, r *refusal) report {
	return report{destination, k.feed, k.kind, time.Now().UTC(), r.httpStatus, r.stroomStatus, r.message}
}

func (sh *shelf) failedDir() string          { return filepath.Join(sh.dir, failedDir) }
func (sh *shelf) failedPath(p parcel) string { return filepath.Join(sh.failedDir(), p.name()) }
func (sh *shelf) failureID(p parcel) string  { return digest(filepath.Base(sh.dir)+p.name(), 8) }

func (sh *shelf) loadFailed() error {
	return sh.list(sh.failedDir(), func(name string) error {
		path := filepath.Join(sh.failedDir(), name)
		if p, ok := parseParcel(name); ok {
			sh.countFailed(p, +1)
		} else if zip, ok := strings.CutSuffix(path, reportSuffix); ok && sh.missing(zip) || strings.HasSuffix(name, disk.TempSuffix) {
			_ = sh.fs.Remove(path)
		}
		return nil
	})
}

func (sh *shelf) countFailed(p parcel, sign int64) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	sh.failed = sh.failed.plus(tally{sign * p.Items, sign * p.Bytes})
	sh.spool.Charge(sign * p.footprint())
}

// setAside durably keeps an aggregate from the spool that was refused for good.
func (sh *shelf) setAside(ctx context.Context, a *aggregate, why report) error {
	p, temp, err := sh.pack(ctx, a)
	if err != nil {
		return err
	}
	if err = sh.fail(temp, p, why, func() {}); err != nil {
		_ = sh.fs.Remove(temp)
	}
	return err
}

// setAsideHeld does the same for a parcel in a queue.
func (sh *shelf) setAsideHeld(p parcel, why report) error {
	return sh.fail(sh.heldPath(p), p, why, func() { sh.dequeued(p) })
}

// fail writes the report first, so that no failed parcel is without one.
func (sh *shelf) fail(from string, p parcel, why report, left func()) error {
	sh.files.Lock()
	defer sh.files.Unlock()
	data, err := json.MarshalIndent(why, "", "  ")
	if err = cmp.Or(err, disk.MakeDir(sh.fs, sh.failedDir(), 0o700)); err != nil {
		return err
	}
	if err := disk.WriteFile(sh.fs, sh.failedPath(p)+reportSuffix, data); err != nil {
		return err
	}
	return sh.move(from, sh.failedPath(p), func(fresh bool) {
		if fresh {
			sh.countFailed(p, +1)
		}
		left()
	})
}

// failure is a failed parcel and where it is.
type failure struct {
	parcel
	route *route
}

func (f failure) describe() Failure {
	sh := f.route.shelf
	why := report{Message: "the report beside the zip cannot be read"}
	if data, err := disk.ReadFile(sh.fs, sh.failedPath(f.parcel)+reportSuffix); err == nil {
		_ = json.Unmarshal(data, &why)
	}
	return Failure{
		ID: sh.failureID(f.parcel), Destination: f.route.name, Feed: why.Feed, Type: why.Type, Items: f.Items, Bytes: f.Bytes,
		Time: why.Time, HTTPStatus: why.HTTPStatus, StroomStatus: why.StroomStatus, Message: why.Message, File: sh.failedPath(f.parcel),
	}
}

// retry moves the parcel into its queue at a destination.
func (f failure) retry(to *route) error {
	from := f.route.shelf
	to.shelf.files.Lock()
	defer to.shelf.files.Unlock()
	err := to.shelf.enqueue(from.failedPath(f.parcel), f.parcel, 0, func() { from.countFailed(f.parcel, -1) })
	if err == nil && from.missing(from.failedPath(f.parcel)) {
		_ = from.fs.Remove(from.failedPath(f.parcel) + reportSuffix)
	}
	return err
}

// failures returns those with the given ids, or all, oldest data first. An unknown id is an error.
func (f *Forwarder) failures(ids []string) ([]failure, error) {
	found := make(map[string]bool, len(ids))
	for _, id := range ids {
		found[id] = false
	}
	var all []failure
	for _, r := range f.routes {
		err := r.shelf.parcels(r.shelf.failedDir(), func(p parcel) {
			id := r.shelf.failureID(p)
			if _, wanted := found[id]; wanted || len(ids) == 0 {
				all, found[id] = append(all, failure{p, r}), true
			}
		})
		if err != nil {
			return nil, err
		}
	}
	for _, id := range ids {
		if !found[id] {
			return nil, fmt.Errorf("%q: %w that can be retried or discarded; see feedgate failed list", id, ErrUnknownFailure)
		}
	}
	slices.SortFunc(all, func(a, b failure) int { return a.compare(b.parcel) })
	return all, nil
}

// Failed lists what is set aside, oldest data first, and then the damage found in the spool.
func (f *Forwarder) Failed() ([]Failure, error) {
	f.operator.Lock()
	defer f.operator.Unlock()
	parcels, err := f.failures(nil)
	if err != nil {
		return nil, err
	}
	damage, err := f.spool.Damaged()
	list := make([]Failure, 0, len(parcels)+len(damage))
	for _, p := range parcels {
		list = append(list, p.describe())
	}
	for _, d := range damage {
		list = append(list, Failure{
			ID: d.ID, Feed: d.Feed, Type: d.Type, Items: d.Items, Time: d.Time, Message: d.Cause, File: d.File, Damaged: true,
		})
	}
	return list, err
}

// Retry queues set-aside aggregates for their destinations again, and returns how many. With no ids it takes all.
// It changes nothing if an id is unknown. Those of a removed destination stay, and are named in the error.
func (f *Forwarder) Retry(ids ...string) (int, error) { return f.retry(nil, ids) }

// RetryTo is Retry, but hands the aggregates to the named destination in place of the one that they were for.
// With no ids it takes only those of removed destinations.
func (f *Forwarder) RetryTo(destination string, ids ...string) (int, error) {
	for _, r := range f.routes {
		if r.name == destination && !r.removed() {
			return f.retry(r, ids)
		}
	}
	return 0, fmt.Errorf("there is no destination named %q in the settings", destination)
}

func (f *Forwarder) retry(to *route, ids []string) (n int, err error) {
	f.operator.Lock()
	defer f.operator.Unlock()
	all, err := f.failures(ids)
	touched := map[*route]bool{}
	for _, p := range all {
		r := cmp.Or(to, p.route)
		if to != nil && len(ids) == 0 && !p.route.removed() {
			continue
		}
		if r.removed() {
			err = fmt.Errorf("destination %q is no longer in the settings: add it again, or retry its aggregates to another", r.name)
			continue
		}
		if err := p.retry(r); err != nil {
			return n, fmt.Errorf("retry %s: %w", p.route.shelf.failureID(p.parcel), err)
		}
		touched[r] = true
		n++
	}
	for r := range touched {
		r.hurry()
	}
	return n, err
}

// Discard deletes the named set-aside aggregates for good, and logs each. It changes nothing if an id is unknown.
func (f *Forwarder) Discard(ids ...string) (n int, err error) {
	if len(ids) == 0 {
		return 0, errors.New("name the ids to discard; see feedgate failed list")
	}
	f.operator.Lock()
	defer f.operator.Unlock()
	all, err := f.failures(ids)
	for _, p := range all {
		sh, was := p.route.shelf, p.describe()
		if err := sh.fs.Remove(was.File); err != nil {
			return n, err
		}
		_ = sh.fs.Remove(was.File + reportSuffix)
		sh.countFailed(p.parcel, -1)
		p.route.logger.Warn("an operator discarded an undelivered aggregate", "id", was.ID, "feed", was.Feed, "items", was.Items)
		n++
	}
	return n, err
}
