package forward

import (
	"context"
	"errors"
	"io/fs"
	"syscall"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/internal/schedule"
	"feedgate/forward/receipts"
	"feedgate/store/spool"
)

// A failure that does not say whose fault it is must last before it is put down to the data. Splitting is harmless, so
// it needs less than setting aside does.
const (
	strikesToSplit    = 3
	strikesToSetAside = 8
)

// leastLearned keeps a passing 413 for something tiny from making every item travel alone.
const leastLearned = 4 << 10

// sendHeld tries the oldest zip of a queue, and schedules the queue again unless it is empty.
func (r *route) sendHeld(ctx context.Context, q *backlog.HeldQueue) {
	p, ok, err := r.kept.Head(q)
	if err == nil && (!ok || p.Millis != q.Inquiry.Millis) {
		r.closeInquiry(q, p)
	}
	if ok {
		err = r.sendZip(ctx, q, p)
	} else if err == nil {
		return
	} else {
		_ = r.storeFailed(err)
	}
	if err != nil {
		r.kept.Due.Put(q, r.delay(&q.Backoff, err))
		return
	}
	q.Backoff, q.Inquiry.Failures, q.Inquiry.Strikes = schedule.Backoff{}, 0, 0
	r.kept.Due.Put(q, 0)
}

// closeInquiry begins afresh for the next zip. If the last was refused for its size and then taken in parts, the fault
// was in no item, so its size is remembered. One sender's item must not shrink everyone's aggregates.
func (r *route) closeInquiry(q *backlog.HeldQueue, next backlog.Zip) {
	if was := q.Inquiry; was.TooLarge > leastLearned && was.Fits > 0 {
		r.tracker.Learn(min(was.TooLarge-1, max(was.Fits, was.TooLarge/2)))
		r.logger.Warn("aggregates are kept smaller for an hour, since the destination refuses larger ones; see aggregator.maxUncompressedByteSize",
			"bytes", r.tracker.Learned())
	}
	q.Inquiry = backlog.Inquiry{Millis: next.Millis}
}

func (r *route) sendZip(ctx context.Context, q *backlog.HeldQueue, p backlog.Zip) error {
	if r.paused() {
		return errPaused
	}
	err := r.kept.Read(backlog.Stored{Zip: p}, func(a *aggregate.Aggregate) error { return r.tryHeld(ctx, q, p, a) })
	if unread, ok := errors.AsType[backlog.ReadError](err); ok {
		return r.storeFailed(r.unreadable(p, unread))
	}
	return err
}

// unreadable returns nil once a zip has been mended or given up.
func (r *route) unreadable(p backlog.Zip, cause error) error {
	missing := errors.Is(cause, fs.ErrNotExist)
	if !missing && !errors.Is(cause, spool.ErrDamaged) && !errors.Is(cause, syscall.EIO) {
		return cause
	} else if !r.kept.Queued(p) { // an operator or another node has taken it meanwhile
		return nil
	}
	if err := r.mend(backlog.Stored{Zip: p}); !errors.Is(err, spool.ErrNoCopy) {
		return err
	}
	if missing {
		r.logger.Error("a held aggregate was deleted from the data directory and cannot be delivered", "items", p.Items, "err", cause)
		return r.kept.Remove(p)
	}
	r.health.failed("a held aggregate is damaged and set aside; see feedgate failed list", cause, "items", p.Items)
	return r.kept.SetAsideHeld(p, newReport(r.Name, aggregate.Key{}, cause))
}

// tryHeld returns nil once the zip is delivered, split or set aside.
func (r *route) tryHeld(ctx context.Context, q *backlog.HeldQueue, p backlog.Zip, a *aggregate.Aggregate) error {
	inquiry := &q.Inquiry
	if learned := r.tracker.Learned(); learned > 0 && a.Bytes > learned && a.Items > 1 && r.kept.Split(ctx, p, a) == nil {
		return nil
	}
	err := r.attempt(ctx, a)
	if err == nil {
		if inquiry.Fits = max(inquiry.Fits, a.Bytes); inquiry.Failures > 0 {
			r.health.stumbled()
		}
		err = r.kept.Remove(p)
		r.health.succeeded(r.kept.HeldItems() == 0)
		return r.storeFailed(err)
	} else if ctx.Err() != nil {
		return err
	}
	why := newReport(r.Name, a.Key, err)
	r.kept.Blame(a.Key, why)
	blame, lasting := destination.RefusalOf(err).Blame, r.isLasting(inquiry, a, err)
	switch {
	case isHopeless(a, err) || lasting && a.Items == 1:
		if lasting {
			r.health.failed("an item fails again and again while others are taken, and is set aside; see feedgate failed list", err, "feed", a.Feed)
		}
		*inquiry = backlog.Inquiry{Millis: p.Millis}
		return r.storeFailed(r.setAsideHeld(p, why))
	case blame == destination.Size:
		inquiry.TooLarge, inquiry.Fits = a.Bytes, 0
	case blame != destination.AnItem && !lasting:
		return err
	}
	return r.storeFailed(r.kept.Split(ctx, p, a))
}

// isLasting counts a failure that names no cause, and reports whether it must be the aggregate's: it goes on while the
// destination takes all others. What was learned of an aggregate holds for its halves, until one item is set aside.
func (r *route) isLasting(inquiry *backlog.Inquiry, a *aggregate.Aggregate, err error) bool {
	if !r.ReadsItems || destination.IsUnreachable(err) || destination.RefusalOf(err).Blame != destination.Unclear {
		inquiry.Failures, inquiry.Strikes, inquiry.Witnessed = 0, 0, false
		return false
	}
	deliveries, stumbles := r.health.evidence()
	if stumbles > inquiry.Stumbles {
		inquiry.Strikes, inquiry.Witnessed = 0, false
	} else if inquiry.Failures > 0 && deliveries > inquiry.Deliveries {
		inquiry.Strikes++
	}
	inquiry.Failures, inquiry.Deliveries, inquiry.Stumbles = inquiry.Failures+1, deliveries, stumbles
	if a.Items > 1 {
		inquiry.Witnessed = inquiry.Witnessed || inquiry.Strikes >= strikesToSplit
		return inquiry.Witnessed
	}
	return inquiry.Strikes >= strikesToSetAside
}

func (r *route) setAsideHeld(p backlog.Zip, why backlog.Report) error {
	record := r.recordZip(backlog.Stored{Zip: p})
	err := r.kept.SetAsideHeld(p, why)
	if err == nil {
		record(receipts.Event{Kind: receipts.SetAside, Reason: why.Message})
	}
	return err
}

// storeFailed notes err unless it is nil, and returns it.
func (r *route) storeFailed(err error) error {
	if err != nil {
		r.health.failed("held aggregates cannot be read or moved", err)
	}
	return err
}
