package spool

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	longestGather = time.Millisecond     // the wait for more uploads to join a sync
	copiedGather  = 4 * time.Millisecond // the same, for a batch that is copied
	gatherFrom    = 16                   // senders; with fewer, the processors are not the limit
)

// queue holds the uploads that wait for the next sync, and decides when they are enough.
//
// Senders who each wait for an answer fall into one large group and several small ones, and a small group's sync costs
// the processors as much as a large one's. So the writer waits for nearly half of the recent senders: then two groups
// take turns, one on the disk and one on the processors. A batch that is copied costs twice as much and takes longer
// than its senders do, so it waits for all of them.
type queue struct {
	wake   chan struct{}
	closed atomic.Bool // set under mu, so that nothing is added after the last take

	mu      sync.Mutex
	waiting batch
	senders int           // the most uploads that were lately under way at once
	enough  int           // uploads for a sync
	longest time.Duration // the wait for them
}

func (q *queue) add(e entry) (Pending, error) {
	q.mu.Lock()
	if q.closed.Load() {
		q.mu.Unlock()
		return Pending{}, ErrClosed
	}
	q.waiting.add(e)
	pending, n := Pending{q.waiting.result, e.copy}, len(q.waiting.entries)
	due := n == 1 || n == q.enough
	q.mu.Unlock()
	if due {
		q.signal()
	}
	return pending, nil
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) close() {
	q.mu.Lock()
	q.closed.Store(true)
	q.mu.Unlock()
	q.signal()
}

// take exchanges the waiting uploads, which may be none, for the empty batch b. It reports whether more may come.
func (q *queue) take(b *batch) (open bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if n := len(q.waiting.entries); n > 0 && n < q.enough {
		q.gather()
	}
	*b, q.waiting = q.waiting, *b
	return !q.closed.Load()
}

// gather is called with mu held, and lets go of it while it waits.
func (q *queue) gather() {
	timer := time.NewTimer(q.longest)
	defer timer.Stop()
	for len(q.waiting.entries) < q.enough && !q.closed.Load() {
		q.mu.Unlock()
		select {
		case <-q.wake:
			q.mu.Lock()
		case <-timer.C:
			q.mu.Lock()
			return
		}
	}
}

// synced notes a batch of that many uploads, whose senders have not been told yet.
func (q *queue) synced(uploads, copies int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.senders = max(uploads+len(q.waiting.entries), q.senders*31/32)
	switch q.enough = 0; {
	case copies > 1 && q.senders >= gatherFrom/2:
		q.enough, q.longest = q.senders, copiedGather
	case q.senders >= gatherFrom:
		q.enough, q.longest = q.senders*45/100, longestGather
	}
}
