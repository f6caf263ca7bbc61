package forward

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/internal/schedule"
	"feedgate/forward/receipts"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	readStep    = 1024                   // records read between looks at the clock
	readEvery   = 20 * time.Millisecond  // so that a busy spool is read in large pieces
	saveEvery   = 100 * time.Millisecond // at most
	finishGrace = 3 * time.Second        // for deliveries under way at a stop, which would otherwise be repeated
)

// route carries the spool to one destination. One goroutine reads records into the tracker, workers deliver its
// batches and the held queues, and one goroutine saves the position.
type route struct {
	destination.Target
	id        string    // names its position and its store
	fetch     FetchKept // nil if there are no copies
	journal   *receipts.Journal
	pausedBy  func(destination string) bool // may be nil
	skipped   atomic.Pointer[[]spool.Span]  // what another node has taken over
	spool     *spool.Spool
	logger    *slog.Logger
	until     *spool.Mark // where the spool ended when the destination was removed, or nil
	frequency time.Duration
	groupBy   []string
	tracker   *backlog.Tracker
	kept      *backlog.Store
	health    *health

	notLive  atomic.Pointer[destination.Unreachable] // while its liveness check fails
	draining *atomic.Int32                           // the drains under way
	reread   schedule.Signal
	unsaved  schedule.Signal
	readers  sync.Pool  // of *spool.Reader, closed
	at       spool.Mark // for the reading goroutine

	saveMu        sync.Mutex
	cursor        *spool.Cursor // nil once dropped
	savedMark     spool.Mark
	savedFinished int64
}

func (r *route) removed() bool { return r.until != nil }

func (r *route) paused() bool { return r.pausedBy != nil && !r.removed() && r.pausedBy(r.Name) }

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
	if r.Liveness != nil {
		group.Go(func() { r.keepCheckingLiveness(ctx) })
	}
	for range r.Workers {
		group.Go(func() { serve(ctx, r, r.tracker.Ready, func(q *backlog.FeedQueue) { r.sendBatch(work, q) }) })
		group.Go(func() { serve(ctx, r, r.kept.Due, func(q *backlog.HeldQueue) { r.sendHeld(work, q) }) })
	}
	<-ctx.Done()
	defer time.AfterFunc(finishGrace, abort).Stop()
	group.Wait()
	if idler, ok := r.Destination.(interface{ CloseIdleConnections() }); ok {
		idler.CloseIdleConnections()
	}
	if err := r.save(); err != nil {
		r.logger.Warn("the position is not saved, so some data will be delivered again", "err", err)
	}
}

// serve is a worker's loop. do must put the value back in the schedule if there is more to do for it.
func serve[T any](ctx context.Context, r *route, s *schedule.Queue[T], do func(T)) {
	for {
		value, ok := s.Take(ctx)
		if !ok {
			return
		}
		if !r.health.wait(ctx) {
			s.Put(value, 0)
			return
		}
		do(value)
		r.reread.Raise()
		r.unsaved.Raise()
	}
}

// hurry ends every wait before a retry.
func (r *route) hurry() {
	r.health.resume()
	r.tracker.Ready.Hurry()
	r.kept.Due.Hurry()
	r.reread.Raise()
}

// read passes up to n records to the tracker. It returns the time of the last, or now if it has reached the end.
func (r *route) read(reader *spool.Reader, n int) (last time.Time, caughtUp bool, err error) {
	for room := true; room && n > 0; n-- {
		if r.removed() && r.at.Offset >= r.until.Offset {
			return time.Now(), true, nil
		}
		record, err := reader.Next(&r.at)
		if r.removed() && r.at.Offset > r.until.Offset {
			record, r.at = nil, *r.until
		}
		if room = r.tracker.Add(record, r.at); record == nil {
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
	var retry schedule.Backoff
	for room := true; ctx.Err() == nil; {
		changed := r.spool.Changed()
		var caughtUp bool
		var err error
		if room {
			clock, caughtUp, err = r.read(reader, readStep)
			r.unsaved.Raise()
		}
		var wait time.Duration
		wait, room = r.tracker.SealDue(clock, caughtUp, caughtUp && (r.removed() || r.draining.Load() > 0))
		switch {
		case err != nil:
			r.health.failed("the spool cannot be read", err)
			pause.For(ctx, retry.Next(r.MaxDelay), nil)
		case !room:
			pause.For(ctx, schedule.FirstDelay, r.reread)
		case caughtUp && r.removed():
			return
		case caughtUp:
			retry = schedule.Backoff{}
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
		pause.For(ctx, min(readEvery, wait, r.frequency), nil)
	}
}

func (r *route) keepSaving(ctx context.Context) {
	for pause.For(ctx, schedule.Forever, r.unsaved) {
		began, rest := time.Now(), saveEvery
		if err := r.save(); err != nil {
			r.health.failed("the position cannot be saved", err)
			r.unsaved.Raise()
			rest = schedule.FirstDelay
		}
		pause.For(ctx, max(rest, min(4*time.Since(began), time.Second)), nil)
	}
}

// save makes the position durable if it has changed. A removed destination's is deleted when it reaches its end.
func (r *route) save() error {
	r.saveMu.Lock()
	defer r.saveMu.Unlock()
	mark, finished := r.tracker.Position()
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
	mark, note := r.tracker.Checkpoint()
	if err := r.cursor.Save(mark, note); err != nil {
		return err
	}
	r.savedMark, r.savedFinished = mark, finished
	return nil
}
