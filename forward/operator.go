package forward

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/receipts"
)

// The operator's changes return how many aggregates they have moved or deleted. They change nothing if an id is unknown.

// Retry queues set-aside aggregates for their destinations again, and tries held feeds now. With no ids it takes all.
// The aggregates of a removed destination stay, and are named in the error.
func (f *Forwarder) Retry(ids ...string) (int, error) {
	defer f.hold()()
	return f.retry(nil, ids)
}

// RetryTo is Retry, but hands the aggregates to the named destination in place of the one that they were for.
// With no ids it takes only those of removed destinations.
func (f *Forwarder) RetryTo(destination string, ids ...string) (int, error) {
	defer f.hold()()
	for _, r := range f.allRoutes() {
		if r.Name == destination && !r.removed() {
			return f.retry(r, ids)
		}
	}
	return 0, fmt.Errorf("there is no destination named %q in the settings", destination)
}

func (f *Forwarder) retry(to *route, ids []string) (n int, err error) {
	all, err := f.failures(ids)
	touched := map[*route]bool{}
	defer func() {
		for r := range touched {
			r.hurry()
		}
	}()
	for _, one := range all {
		r := cmp.Or(to, one.route)
		switch {
		case to != nil && len(ids) == 0 && !one.route.removed():
		case r.removed():
			err = fmt.Errorf("destination %q is no longer in the settings: add it again, or retry its aggregates to another", r.Name)
		case r != one.route && !r.Takes(aggregate.Key{Feed: one.describe().Feed}): // it would pass them over, and so lose them
			err = fmt.Errorf("destination %q takes only the feed %s", r.Name, r.Feed)
		case r == one.route && one.held != nil:
			touched[r] = true
		default:
			touched[r] = true
			moved, failed := f.change(one, func(s backlog.Stored) error { return one.route.move(s, r) })
			if n += moved; failed != nil {
				return n, fmt.Errorf("retry %s: %w", one.id(), failed)
			}
		}
	}
	return n, err
}

func (r *route) move(s backlog.Stored, to *route) (err error) {
	if r == to {
		return r.kept.Retry(s.Zip, to.kept)
	}
	record := r.recordZip(s)
	if s.Failed {
		err = r.kept.Retry(s.Zip, to.kept)
	} else {
		err = r.kept.Redirect(s.Zip, to.kept)
	}
	if err == nil {
		record(receipts.Event{Kind: receipts.Redirected, To: to.Name})
	}
	return err
}

// change calls do for each zip of a failure that is still there.
func (f *Forwarder) change(one failure, do func(backlog.Stored) error) (n int, err error) {
	for _, p := range one.zips {
		f.operator.Lock()
		err := fs.ErrNotExist
		if s := one.stored(p); one.route.kept.Has(s) {
			err = do(s)
		}
		f.operator.Unlock()
		if err == nil {
			n++
		} else if !errors.Is(err, fs.ErrNotExist) {
			return n, err
		}
	}
	if s := one.route.status(); one.held != nil && s.BacklogItems == 0 {
		one.route.health.forget()
	}
	return n, nil
}

// SetAside stops retrying the named held feeds. Their later data is tried as usual.
func (f *Forwarder) SetAside(ids ...string) (int, error) {
	return f.changeNamed(ids, func(one failure, was Failure) (int, error) {
		if one.held == nil {
			return 0, nil
		}
		why := one.held.Report
		why.Destination, why.Time, why.Message = was.Destination, time.Now().UTC(), "an operator set it aside; "+why.Message
		return f.change(one, func(s backlog.Stored) error { return one.route.setAsideHeld(s.Zip, why) })
	})
}

// Discard deletes the named aggregates and held feeds for good, and logs each.
func (f *Forwarder) Discard(ids ...string) (int, error) {
	return f.changeNamed(ids, func(one failure, was Failure) (int, error) {
		return f.change(one, func(s backlog.Stored) error {
			record := one.route.recordZip(s)
			if !one.route.kept.Has(s) { // it was delivered or split while it was being read
				return fs.ErrNotExist
			} else if err := one.route.kept.Drop(s); err != nil {
				return err
			}
			record(receipts.Event{Kind: receipts.Discarded})
			one.route.logger.Warn("an operator discarded an undelivered aggregate", "id", was.ID, "feed", was.Feed, "items", s.Items)
			return nil
		})
	})
}

func (f *Forwarder) changeNamed(ids []string, change func(failure, Failure) (int, error)) (n int, err error) {
	if len(ids) == 0 {
		return 0, errors.New("name the ids, a feed or a destination; see feedgate failed list")
	}
	defer f.hold()()
	all, err := f.failures(ids)
	for _, one := range all {
		changed, err := change(one, one.describe())
		if n += changed; err != nil {
			return n, err
		}
		one.route.hurry() // an emptied queue must not hold up the feed's later data until its next try
	}
	return n, err
}
