package forward

import (
	"container/heap"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"feedgate/internal/pause"
)

const firstDelay = time.Second

// backoff gives waits that double from about a second.
type backoff struct{ delay time.Duration }

func (b *backoff) next(longest time.Duration) time.Duration {
	b.delay = min(max(firstDelay, 2*b.delay), longest)
	return b.delay - rand.N(b.delay/4+1)
}

// signal wakes one waiter, now or when it next waits.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// forever is a wait that only a signal or the context ends.
const forever = time.Duration(1<<63 - 1)

// schedule hands values to workers, each when its time has come.
type schedule[T any] struct {
	mu      sync.Mutex
	entries timeHeap[T]
	wake    signal
}

func newSchedule[T any]() *schedule[T] { return &schedule[T]{wake: newSignal()} }

func (s *schedule[T]) put(value T, after time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	heap.Push(&s.entries, timed[T]{time.Now().Add(after), value})
	s.wake.raise()
}

// take waits for a value that is due, and returns false if ctx ends first.
func (s *schedule[T]) take(ctx context.Context) (value T, ok bool) {
	for ctx.Err() == nil {
		wait := forever
		s.mu.Lock()
		if len(s.entries) > 0 {
			if wait = time.Until(s.entries[0].at); wait <= 0 {
				value, ok = heap.Pop(&s.entries).(timed[T]).value, true
			}
		}
		s.mu.Unlock()
		if ok {
			s.wake.raise() // another worker takes over the watch
			break
		}
		pause.For(ctx, wait, s.wake)
	}
	return value, ok
}

// hurry makes everything due.
func (s *schedule[T]) hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for i := range s.entries {
		if s.entries[i].at.After(now) {
			s.entries[i].at = now
		}
	}
	s.wake.raise()
}

// next returns when the first value is due, or zero.
func (s *schedule[T]) next() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.entries) == 0 {
		return time.Time{}
	}
	return s.entries[0].at
}

type timed[T any] struct {
	at    time.Time
	value T
}

type timeHeap[T any] []timed[T]

func (h timeHeap[T]) Len() int           { return len(h) }
func (h timeHeap[T]) Less(i, j int) bool { return h[i].at.Before(h[j].at) }
func (h timeHeap[T]) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *timeHeap[T]) Push(x any)        { *h = append(*h, x.(timed[T])) }

func (h *timeHeap[T]) Pop() any {
	n := len(*h) - 1
	last := (*h)[n]
	(*h)[n] = timed[T]{}
	*h = (*h)[:n]
	return last
}
