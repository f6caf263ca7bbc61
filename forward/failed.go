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

func newReport(name string, k aggregate.Key, r *destination.Refusal) backlog.Report {
	return backlog.Report{
		Destination: name, Feed: k.Feed, Type: k.Type, Time: time.Now().UTC(),
		HTTPStatus: r.HTTPStatus, StroomStatus: r.StroomStatus, Message: r.Message,
	}
}

// failure is a failed zip and where it is.
type failure struct {
	backlog.Zip
	route *route
}

func (f failure) describe() Failure {
	kept := f.route.kept
	why := kept.ReportOf(f.Zip)
	return Failure{
		ID: kept.FailureID(f.Zip), Destination: f.route.Name, Feed: why.Feed, Type: why.Type, Items: f.Items, Bytes: f.Bytes,
		Time: why.Time, HTTPStatus: why.HTTPStatus, StroomStatus: why.StroomStatus, Message: why.Message, File: kept.FailedPath(f.Zip),
	}
}

// failures returns those with the given ids, or all, oldest data first. An unknown id is an error.
func (f *Forwarder) failures(ids []string) ([]failure, error) {
	found := make(map[string]bool, len(ids))
	for _, id := range ids {
		found[id] = false
	}
	var all []failure
	for _, r := range f.allRoutes() {
		err := r.kept.EachFailed(func(p backlog.Zip) {
			id := r.kept.FailureID(p)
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
	slices.SortFunc(all, func(a, b failure) int { return a.Compare(b.Zip) })
	return all, nil
}

// Failed lists what is set aside, oldest data first, and then the damage found in the spool.
func (f *Forwarder) Failed() ([]Failure, error) {
	f.operator.Lock()
	defer f.operator.Unlock()
	zips, err := f.failures(nil)
	if err != nil {
		return nil, err
	}
	damage, err := f.spool.Damaged()
	list := make([]Failure, 0, len(zips)+len(damage))
	for _, p := range zips {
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
	for _, r := range f.allRoutes() {
		if r.Name == destination && !r.removed() {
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
			err = fmt.Errorf("destination %q is no longer in the settings: add it again, or retry its aggregates to another", r.Name)
			continue
		}
		if err := p.route.kept.Retry(p.Zip, r.kept); err != nil {
			return n, fmt.Errorf("retry %s: %w", p.route.kept.FailureID(p.Zip), err)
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
		was := p.describe()
		if err := p.route.kept.Discard(p.Zip); err != nil {
			return n, err
		}
		p.route.logger.Warn("an operator discarded an undelivered aggregate", "id", was.ID, "feed", was.Feed, "items", was.Items)
		n++
	}
	return n, err
}
