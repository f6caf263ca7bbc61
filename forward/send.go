package forward

import (
	"context"
	"errors"
	"fmt"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/internal/schedule"
	"feedgate/forward/receipts"
	"feedgate/store/spool"
)

// delay returns how long to wait before trying again after err.
func (r *route) delay(b *schedule.Backoff, err error) time.Duration {
	if destination.IsUnreachable(err) {
		r.health.suspend(r.MaxDelay)
		return 0
	}
	return max(b.Next(r.MaxDelay), destination.RefusalOf(err).RetryAfter)
}

// errPaused leaves the data where it is, as an outage does.
var errPaused = destination.Unreachable{Cause: errors.New("the destination is paused")}

// attempt offers a to the destination once, and keeps the record of how that went.
func (r *route) attempt(ctx context.Context, a *aggregate.Aggregate) error {
	if !r.Takes(a.Key) {
		r.tracker.CountDelivered(a.Tally)
		return nil
	} else if r.paused() {
		return errPaused
	} else if cause := r.notLive.Load(); cause != nil {
		return *cause
	}
	var ids receipts.Set
	if r.journal != nil {
		a = collectingIDs(a, &ids)
	}
	receipt, err := r.Deliver(ctx, a)
	switch {
	case err == nil:
		r.journal.Record(receipts.Event{Kind: receipts.Delivered, Destination: r.Name, Aggregate: r.aggregateID(a), Receipt: receipt}, ids)
		r.tracker.CountDelivered(a.Tally)
	case ctx.Err() != nil || errors.Is(err, spool.ErrDamaged):
	case destination.IsUnreachable(err):
		r.health.stumbled()
		r.health.failed("the destination cannot be reached; its data waits in the spool", err)
	case isHopeless(a, err):
		r.health.failed("an aggregate is refused for good and set aside; see feedgate failed list", err, "feed", a.Feed, "items", a.Items)
	default:
		r.health.failed("a feed is held and will be retried; see feedgate failed list", err, "feed", a.Feed)
	}
	return err
}

// isHopeless reports whether a refusal says that nothing of a would ever be taken.
func isHopeless(a *aggregate.Aggregate, err error) bool {
	blame := destination.RefusalOf(err).Blame
	return blame == destination.AllItems || a.Items == 1 && (blame == destination.AnItem || blame == destination.Size)
}

// sendBatch finishes the queue's oldest batch, or schedules it again.
func (r *route) sendBatch(ctx context.Context, q *backlog.FeedQueue) {
	reader, _ := r.readers.Get().(*spool.Reader)
	if reader == nil {
		reader = r.spool.NewReader()
	}
	defer r.readers.Put(reader)
	defer reader.Close()
	b := r.tracker.Head(q)
	err := withIntact(b, r.notSkipped(b.Refs), reader, func(a *aggregate.Aggregate) error { return r.dispose(ctx, a) })
	if err == nil {
		r.tracker.Finish(b)
		return
	}
	if ctx.Err() == nil && !destination.IsUnreachable(err) {
		r.health.failed("an aggregate can be neither delivered nor moved aside, so it stays in the spool", err, "feed", q.Key().Feed)
	}
	r.tracker.Ready.Put(q, r.delay(&q.Backoff, err))
}

// withIntact calls use with the aggregate of some or all of a batch's records, unless there are none. If they prove
// damaged, it calls use again with those that are intact or could be mended.
func withIntact(b *backlog.Batch, refs []spool.Ref, reader *spool.Reader, use func(*aggregate.Aggregate) error) error {
	a := b.Aggregate(reader)
	if len(refs) == len(b.Refs) {
		if err := use(a); !errors.Is(err, spool.ErrDamaged) {
			return err
		}
	}
	good, size, err := reader.Sift(refs)
	if len(good) == 0 {
		return err
	}
	a.Items, a.Bytes, a.Records = int64(len(good)), size, reader.Records(good)
	return use(a)
}

// dispose returns nil once a is durably at the destination or in the store.
func (r *route) dispose(ctx context.Context, a *aggregate.Aggregate) error {
	if r.paused() && r.Takes(a.Key) {
		return errPaused
	} else if !r.removed() && r.kept.Holds(a.Key) {
		return r.kept.Hold(ctx, a, 0)
	}
	err := r.attempt(ctx, a)
	if err == nil {
		r.health.succeeded(r.kept.HeldItems() == 0)
	}
	if err == nil || ctx.Err() != nil || destination.IsUnreachable(err) || errors.Is(err, spool.ErrDamaged) {
		return err
	}
	why := newReport(r.Name, a.Key, err)
	if isHopeless(a, err) {
		return errorAfter(err, r.setAside(ctx, a, why))
	}
	wait := time.Duration(0) // a refusal of the content is looked into at once
	if blame := destination.RefusalOf(err).Blame; blame == destination.Unclear || blame == destination.NotData {
		wait = r.delay(new(schedule.Backoff), err)
		r.health.stumbled()
	}
	defer r.kept.Blame(a.Key, why)
	return errorAfter(err, r.kept.Hold(ctx, a, wait))
}

func (r *route) setAside(ctx context.Context, a *aggregate.Aggregate, why backlog.Report) error {
	p, err := r.kept.SetAside(ctx, a, why)
	if err == nil && r.journal != nil {
		r.journal.Record(receipts.Event{Kind: receipts.SetAside, Destination: r.Name, Aggregate: r.kept.FailureID(p), Reason: why.Message}, idsOf(a))
	}
	return err
}

// errorAfter returns nil if the remedy for a failure worked, and otherwise both errors.
func errorAfter(failure, remedy error) error {
	if remedy == nil {
		return nil
	}
	return fmt.Errorf("%w; then %w", failure, remedy)
}
