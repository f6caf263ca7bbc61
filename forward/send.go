package forward

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/internal/schedule"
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

// attempt offers a to the destination once, and keeps the record of how that went.
func (r *route) attempt(ctx context.Context, a *aggregate.Aggregate) error {
	err := r.Deliver(ctx, a)
	switch {
	case err == nil:
		r.tracker.CountDelivered(a.Tally)
	case ctx.Err() != nil || errors.Is(err, spool.ErrDamaged):
	case destination.IsUnreachable(err):
		r.health.failed("the destination cannot be reached; its data waits in the spool", err)
	case destination.RefusalOf(err).Permanent:
		r.health.failed("an aggregate is refused for good and set aside; see feedgate failed list", err, "feed", a.Feed, "items", a.Items)
	default:
		r.health.failed("a feed is held and will be retried", err, "feed", a.Feed)
	}
	return err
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
	if !r.removed() && r.kept.Holds(a.Key) {
		return r.kept.Hold(ctx, a, 0)
	}
	err := r.attempt(ctx, a)
	if err == nil {
		r.health.succeeded(r.kept.HeldItems() == 0)
	}
	if err == nil || ctx.Err() != nil || destination.IsUnreachable(err) || errors.Is(err, spool.ErrDamaged) {
		return err
	}
	if why := destination.RefusalOf(err); why.Permanent {
		return errorAfter(err, r.kept.SetAside(ctx, a, newReport(r.Name, a.Key, why)))
	}
	return errorAfter(err, r.kept.Hold(ctx, a, r.delay(new(schedule.Backoff), err)))
}

// errorAfter returns nil if the remedy for a failure worked, and otherwise both errors.
func errorAfter(failure, remedy error) error {
	if remedy == nil {
		return nil
	}
	return fmt.Errorf("%w; then %w", failure, remedy)
}

// sendHeld tries the oldest zip of a queue, and schedules the queue again unless it is empty.
func (r *route) sendHeld(ctx context.Context, q *backlog.HeldQueue) {
	p, ok, err := r.kept.Head(q)
	if ok {
		err = r.sendZip(ctx, p)
	} else if err == nil {
		return
	} else {
		_ = r.storeFailed(err)
	}
	if err != nil {
		r.kept.Due.Put(q, r.delay(&q.Backoff, err))
		return
	}
	q.Backoff = schedule.Backoff{}
	r.kept.Due.Put(q, 0)
}

func (r *route) sendZip(ctx context.Context, p backlog.Zip) error {
	file, err := r.kept.Open(p)
	if errors.Is(err, fs.ErrNotExist) {
		if !r.kept.Queued(p) { // another node has taken it over meanwhile
			return nil
		}
		if err := r.mend(backlog.Stored{Zip: p}); !errors.Is(err, spool.ErrNoCopy) {
			return r.storeFailed(err)
		}
		r.logger.Error("a held aggregate was deleted from the data directory and cannot be delivered", "items", p.Items, "err", err)
		return r.storeFailed(r.kept.Remove(p))
	} else if err != nil {
		return r.storeFailed(err)
	}
	defer file.Close()
	a, err := p.Unpack(file)
	if errors.Is(err, spool.ErrDamaged) || errors.Is(err, syscall.EIO) {
		if err := r.mend(backlog.Stored{Zip: p}); !errors.Is(err, spool.ErrNoCopy) {
			return r.storeFailed(err)
		}
		r.health.failed("a held aggregate is damaged and set aside; see feedgate failed list", err, "items", p.Items)
		return r.storeFailed(r.kept.SetAsideHeld(p, newReport(r.Name, aggregate.Key{}, &destination.Refusal{Message: err.Error()})))
	} else if err != nil {
		return r.storeFailed(err)
	}
	if err = r.attempt(ctx, a); err == nil {
		err = r.kept.Remove(p)
		r.health.succeeded(r.kept.HeldItems() == 0)
		return r.storeFailed(err)
	}
	if why := destination.RefusalOf(err); why.Permanent {
		return r.storeFailed(r.kept.SetAsideHeld(p, newReport(r.Name, a.Key, why)))
	}
	return err
}

// shelfFailed notes err unless it is nil, and returns it.
func (r *route) storeFailed(err error) error {
	if err != nil {
		r.health.failed("held aggregates cannot be read or moved", err)
	}
	return err
}
