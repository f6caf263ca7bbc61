package forward

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	readStep    = 1024                   // records read between looks at the clock
	readEvery   = 20 * time.Millisecond  // so that a busy spool is read in large pieces
	saveEvery   = 100 * time.Millisecond // at most
	finishGrace = 3 * time.Second        // for deliveries under way at a stop, which would otherwise be repeated
)

// route carries the spool to one destination. One goroutine reads records into the ledger, workers deliver its
// batches and the shelf's queues, and one goroutine saves the position.
type route struct {
	target
	spool  *spool.Spool
	logger *slog.Logger
	until  *spool.Mark // where the spool ended when the destination was removed, or nil
	ledger *ledger
	shelf  *shelf
	health *health

	draining atomic.Int32
	reread   signal
	unsaved  signal
	readers  sync.Pool  // of *spool.Reader, closed
	at       spool.Mark // for the reading goroutine

	saveMu        sync.Mutex
	cursor        *spool.Cursor // nil once dropped
	savedMark     spool.Mark
	savedFinished int64
}

func (r *route) removed() bool { return r.until != nil }

func (r *route) end() spool.Mark {
	if r.removed() {
		return *r.until
	}
	return r.spool.End()
}

func (r *route) run(ctx context.Context) {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var group sync.WaitGroup
	group.Go(func() { r.keepReading(ctx) })
	group.Go(func() { r.keepSaving(ctx) })
	for range r.workers {
		group.Go(func() { serve(ctx, r, r.ledger.ready, func(ln *lane) { r.sendBatch(work, ln) }) })
		group.Go(func() { serve(ctx, r, r.shelf.due, func(q *queue) { r.sendHeld(work, q) }) })
	}
	<-ctx.Done()
	defer time.AfterFunc(finishGrace, abort).Stop()
	group.Wait()
	if idler, ok := r.destination.(interface{ CloseIdleConnections() }); ok {
		idler.CloseIdleConnections()
	}
	if err := r.save(); err != nil {
		r.logger.Warn("the position is not saved, so some data will be delivered again", "err", err)
	}
}

// serve is a worker's loop. do must put the value back in the schedule if there is more to do for it.
func serve[T any](ctx context.Context, r *route, s *schedule[T], do func(T)) {
	for {
		value, ok := s.take(ctx)
		if !ok {
			return
		}
		if !r.health.wait(ctx) {
			s.put(value, 0)
			return
		}
		do(value)
		r.reread.raise()
		r.unsaved.raise()
	}
}

// hurry ends every wait before a retry.
func (r *route) hurry() {
	r.health.resume()
	r.ledger.ready.hurry()
	r.shelf.due.hurry()
	r.reread.raise()
}

// read passes up to n records to the ledger. It returns the time of the last, or now if it has reached the end.
func (r *route) read(reader *spool.Reader, n int) (last time.Time, caughtUp bool, err error) {
	for room := true; room && n > 0; n-- {
		if r.removed() && r.at.Offset >= r.until.Offset {
			return time.Now(), true, nil
		}
		record, err := reader.Next(&r.at)
		if r.removed() && r.at.Offset > r.until.Offset {
			record, r.at = nil, *r.until
		}
		if room = r.ledger.add(record, r.at); record == nil {
			return time.Now(), err == nil, err
		}
		last = record.Time
	}
	return last, false, nil
}

func (r *route) keepReading(ctx context.Context) {
	reader := r.spool.NewReader()
	defer reader.Close()
	var clock time.Time
	var retry backoff
	for room := true; ctx.Err() == nil; {
		changed := r.spool.Changed()
		var caughtUp bool
		var err error
		if room {
			clock, caughtUp, err = r.read(reader, readStep)
			r.unsaved.raise()
		}
		var wait time.Duration
		wait, room = r.ledger.sealDue(clock, caughtUp, caughtUp && (r.removed() || r.draining.Load() > 0))
		switch {
		case err != nil:
			r.health.failed("the spool cannot be read", err)
			pause.For(ctx, retry.next(r.maxDelay), nil)
		case !room:
			pause.For(ctx, firstDelay, r.reread)
		case caughtUp && r.removed():
			return
		case caughtUp:
			retry = backoff{}
			r.awaitMore(ctx, wait, changed)
		}
	}
}

// awaitMore returns when the spool has grown, a batch is due, or a drain has begun.
func (r *route) awaitMore(ctx context.Context, wait time.Duration, changed <-chan struct{}) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-r.reread:
	case <-changed:
		pause.For(ctx, min(readEvery, wait, r.ledger.limits.Frequency.Std()), nil)
	}
}

func (r *route) keepSaving(ctx context.Context) {
	for pause.For(ctx, forever, r.unsaved) {
		began, rest := time.Now(), saveEvery
		if err := r.save(); err != nil {
			r.health.failed("the position cannot be saved", err)
			r.unsaved.raise()
			rest = firstDelay
		}
		pause.For(ctx, max(rest, min(4*time.Since(began), time.Second)), nil)
	}
}

// save makes the position durable if it has changed. A removed destination's is deleted when it reaches its end.
func (r *route) save() error {
	r.saveMu.Lock()
	defer r.saveMu.Unlock()
	mark, finished := r.ledger.position()
	switch {
	case r.cursor == nil:
		return nil
	case r.removed() && mark.Offset >= r.until.Offset:
		err := r.cursor.Drop()
		if err == nil {
			r.cursor = nil
		}
		return err
	case mark == r.savedMark && finished == r.savedFinished:
		return nil
	}
	mark, note := r.ledger.checkpoint()
	if err := r.cursor.Save(mark, note); err != nil {
		return err
	}
	r.savedMark, r.savedFinished = mark, finished
	return nil
}
