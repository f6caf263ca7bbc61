package forward

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"feedgate/store/spool"
)

// delay returns how long to wait before trying again after err.
func (r *route) delay(b *backoff, err error) time.Duration {
	if isUnreachable(err) {
		r.health.suspend(r.maxDelay)
		return 0
	}
	return max(b.next(r.maxDelay), refusalOf(err).retryAfter)
}

// attempt offers a to the destination once, and keeps the record of how that went.
func (r *route) attempt(ctx context.Context, a *aggregate) error {
	err := r.deliver(ctx, a)
	switch {
	case err == nil:
		r.ledger.countDelivered(a.tally)
	case ctx.Err() != nil || errors.Is(err, spool.ErrDamaged):
	case isUnreachable(err):
		r.health.failed("the destination cannot be reached; its data waits in the spool", err)
	case refusalOf(err).permanent:
		r.health.failed("an aggregate is refused for good and set aside; see feedgate failed list", err, "feed", a.feed, "items", a.Items)
	default:
		r.health.failed("a feed is held and will be retried", err, "feed", a.feed)
	}
	return err
}

// sendBatch finishes the lane's oldest batch, or schedules it again.
func (r *route) sendBatch(ctx context.Context, ln *lane) {
	reader, _ := r.readers.Get().(*spool.Reader)
	if reader == nil {
		reader = r.spool.NewReader()
	}
	defer r.readers.Put(reader)
	defer reader.Close()
	b := r.ledger.head(ln)
	a := &aggregate{feedKey: ln.key, tally: b.tally, oldest: b.oldest, offset: b.start.Offset, records: reader.Records(b.refs)}
	err := r.dispose(ctx, a)
	if errors.Is(err, spool.ErrDamaged) {
		var good []spool.Ref
		if good, a.Bytes, err = reader.Sift(b.refs); len(good) > 0 {
			a.Items, a.records = int64(len(good)), reader.Records(good)
			err = r.dispose(ctx, a)
		}
	}
	if err == nil {
		r.ledger.finish(b)
		return
	}
	if ctx.Err() == nil && !isUnreachable(err) {
		r.health.failed("an aggregate can be neither delivered nor moved aside, so it stays in the spool", err, "feed", a.feed)
	}
	r.ledger.ready.put(ln, r.delay(&ln.backoff, err))
}

// dispose returns nil once a is durably at the destination or on the shelf.
func (r *route) dispose(ctx context.Context, a *aggregate) error {
	if !r.removed() && r.shelf.holds(a.feedKey) {
		return r.shelf.hold(ctx, a, 0)
	}
	err := r.attempt(ctx, a)
	if err == nil {
		r.health.succeeded(r.shelf.heldItems() == 0)
	}
	if err == nil || ctx.Err() != nil || isUnreachable(err) || errors.Is(err, spool.ErrDamaged) {
		return err
	}
	if why := refusalOf(err); why.permanent {
		return errorAfter(err, r.shelf.setAside(ctx, a, newReport(r.name, a.feedKey, why)))
	}
	return errorAfter(err, r.shelf.hold(ctx, a, r.delay(new(backoff), err)))
}

// errorAfter returns nil if the remedy for a failure worked, and otherwise both errors.
func errorAfter(failure, remedy error) error {
	if remedy == nil {
		return nil
	}
	return fmt.Errorf("%w; then %w", failure, remedy)
}

// sendHeld tries the oldest parcel of a queue, and schedules the queue again unless it is empty.
func (r *route) sendHeld(ctx context.Context, q *queue) {
	p, ok, err := r.shelf.head(q)
	if ok {
		err = r.sendParcel(ctx, p)
	} else if err == nil {
		return
	} else {
		_ = r.shelfFailed(err)
	}
	if err != nil {
		r.shelf.due.put(q, r.delay(&q.backoff, err))
		return
	}
	q.backoff = backoff{}
	r.shelf.due.put(q, 0)
}

func (r *route) sendParcel(ctx context.Context, p parcel) error {
	file, err := r.shelf.fs.Open(r.shelf.heldPath(p))
	if errors.Is(err, fs.ErrNotExist) {
		r.logger.Error("a held aggregate was deleted from the data directory and cannot be delivered", "items", p.Items, "err", err)
		return r.shelfFailed(r.shelf.remove(p))
	} else if err != nil {
		return r.shelfFailed(err)
	}
	defer file.Close()
	a, err := p.unpack(file)
	if errors.Is(err, spool.ErrDamaged) || errors.Is(err, syscall.EIO) {
		r.health.failed("a held aggregate is damaged and set aside; see feedgate failed list", err, "items", p.Items)
		return r.shelfFailed(r.shelf.setAsideHeld(p, newReport(r.name, feedKey{}, &refusal{message: err.Error()})))
	} else if err != nil {
		return r.shelfFailed(err)
	}
	if err = r.attempt(ctx, a); err == nil {
		err = r.shelf.remove(p)
		r.health.succeeded(r.shelf.heldItems() == 0)
		return r.shelfFailed(err)
	}
	if why := refusalOf(err); why.permanent {
		return r.shelfFailed(r.shelf.setAsideHeld(p, newReport(r.name, a.feedKey, why)))
	}
	return err
}

// shelfFailed notes err unless it is nil, and returns it.
func (r *route) shelfFailed(err error) error {
	if err != nil {
		r.health.failed("held aggregates cannot be read or moved", err)
	}
	return err
}
