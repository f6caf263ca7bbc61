package forward

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/destination"
)

// ErrUnknownFailure means that nothing is held or set aside under an id.
var ErrUnknownFailure = errors.New("nothing is held or set aside under that id")

// Failure is an aggregate that was set aside, all that is held of one feed and type, or damaged data from the spool.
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
	Held         bool      `json:"held,omitempty"`    // it is still being retried
	Damaged      bool      `json:"damaged,omitempty"` // it cannot be retried
}

func newReport(name string, k aggregate.Key, cause error) backlog.Report {
	r := destination.RefusalOf(cause)
	return backlog.Report{
		Destination: name, Feed: k.Feed, Type: k.Type, Time: time.Now().UTC(),
		HTTPStatus: r.HTTPStatus, StroomStatus: r.StroomStatus, Message: cmp.Or(r.Message, cause.Error()),
	}
}

// failure is a zip that is set aside, or the zips of a held feed.
type failure struct {
	route *route
	zips  []backlog.Zip
	held  *backlog.HeldFeed // nil if it is set aside
}

func (f failure) id() string {
	if f.held != nil {
		return f.held.ID
	}
	return f.route.kept.FailureID(f.zips[0])
}

func (f failure) describe() Failure {
	h := f.held
	if h == nil {
		h = &backlog.HeldFeed{Report: f.route.kept.ReportOf(f.zips[0]), Tally: f.zips[0].Tally, Dir: f.route.kept.FailedPath(f.zips[0])}
	}
	return Failure{
		ID: f.id(), Destination: f.route.Name, Feed: h.Feed, Type: h.Type, Items: h.Items, Bytes: h.Bytes, Held: f.held != nil,
		Time: h.Time, HTTPStatus: h.HTTPStatus, StroomStatus: h.StroomStatus, Message: h.Message, File: h.Dir,
	}
}

func (f failure) stored(p backlog.Zip) backlog.Stored {
	return backlog.Stored{Zip: p, Failed: f.held == nil}
}

// failures returns those with the given ids, or all, oldest data first. An unknown id is an error.
func (f *Forwarder) failures(ids []string) (all []failure, err error) {
	for _, r := range f.allRoutes() {
		held, err := r.kept.HeldFeeds()
		for _, h := range held {
			all = append(all, failure{r, h.Zips, &h})
		}
		if err = cmp.Or(err, r.kept.EachFailed(func(p backlog.Zip) { all = append(all, failure{r, []backlog.Zip{p}, nil}) })); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(all, func(a, b failure) int { return a.zips[0].Compare(b.zips[0]) })
	if len(ids) == 0 {
		return all, nil
	}
	missing := make(map[string]bool, len(ids))
	for _, id := range ids {
		missing[id] = true
	}
	all = slices.DeleteFunc(all, func(one failure) bool {
		wanted := missing[one.id()]
		delete(missing, one.id())
		return !wanted
	})
	for id := range missing {
		return nil, fmt.Errorf("%q: %w; see feedgate failed list", id, ErrUnknownFailure)
	}
	return all, nil
}

// Failed lists what is held or set aside, oldest data first, and then the damage found in the spool.
func (f *Forwarder) Failed() ([]Failure, error) {
	all, err := f.failures(nil)
	if err != nil {
		return nil, err
	}
	damage, err := f.spool.Damaged()
	list := make([]Failure, 0, len(all)+len(damage))
	for _, one := range all {
		list = append(list, one.describe())
	}
	for _, d := range damage {
		list = append(list, Failure{
			ID: d.ID, Feed: d.Feed, Type: d.Type, Items: d.Items, Time: d.Time, Message: d.Cause, File: d.File, Damaged: true,
		})
	}
	return list, err
}
