// Package schedule is the timing of delivery: growing waits, and a queue that hands out work when it is due.
package schedule

import (
	"container/heap"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"feedgate/internal/pause"
)

// FirstDelay is the first wait after a failure.
const FirstDelay = time.Second

// Backoff gives waits that double from about a second.
type Backoff struct{ Delay time.Duration }

func (b *Backoff) Next(longest time.Duration) time.Duration {
	b.Delay = min(max(FirstDelay, 2*b.Delay), longest)
	return b.Delay - rand.N(b.Delay/4+1)
}

// Signal wakes one waiter, now or when it next waits.
type Signal chan struct{}

func NewSignal() Signal { return make(Signal, 1) }

func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Forever is a wait that only a signal or the context ends.
const Forever = time.Duration(1<<63 - 1)

// Queue hands values to workers, each when its time has come.
type Queue[T any] struct {
	mu      sync.Mutex
	entries timeHeap[T]
	wake    Signal
}

func New[T any]() *Queue[T] { return &Queue[T]{wake: NewSignal()} }

func (s *Queue[T]) Put(value T, after time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	heap.Push(&s.entries, timed[T]{time.Now().Add(after), value})
	s.wake.Raise()
}

// Take waits for a value that is due, and returns false if ctx ends first.
func (s *Queue[T]) Take(ctx context.Context) (value T, ok bool) {
	for ctx.Err() == nil {
		wait := Forever
		s.mu.Lock()
		if len(s.entries) > 0 {
			if wait = time.Until(s.entries[0].at); wait <= 0 {
				value, ok = heap.Pop(&s.entries).(timed[T]).value, true
			}
		}
		s.mu.Unlock()
		if ok {
			s.wake.Raise() // another worker takes over the watch
			break
		}
		pause.For(ctx, wait, s.wake)
	}
	return value, ok
}

// Hurry makes everything due.
func (s *Queue[T]) Hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for i := range s.entries {
		if s.entries[i].at.After(now) {
			s.entries[i].at = now
		}
	}
	s.wake.Raise()
}

// Next returns when the first value is due, or zero.
func (s *Queue[T]) Next() time.Time {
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
