package downstream

import (
	"context"
	"sync"
	"time"

	"feedgate/internal/budget"
	"feedgate/internal/pause"
)

// mostCalls bounds the calls of one kind that are under way. One sender may cause half of them.
const mostCalls = 32

// Calls runs at most one call for each key, in the background, so that a sender can stop waiting without ending it.
type Calls[Key comparable] struct {
	slots *budget.Share
	ctx   context.Context
	end   context.CancelFunc

	mu      sync.Mutex
	open    map[Key]chan struct{}
	running sync.WaitGroup
}

// NewCalls returns Calls that the caller must Close.
func NewCalls[Key comparable]() *Calls[Key] {
	c := &Calls[Key]{slots: budget.NewShare(mostCalls), open: map[Key]chan struct{}{}}
	c.ctx, c.end = context.WithCancel(context.Background())
	return c
}

// Start returns what is closed when the call for key has ended, or nil if there is no room for one of holder's now.
func (c *Calls[Key]) Start(key Key, holder string, call func(context.Context)) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if done := c.open[key]; done != nil {
		return done
	} else if c.ctx.Err() != nil || !c.slots.TryTake(holder, 1) {
		return nil
	}
	done := make(chan struct{})
	c.open[key] = done
	c.running.Go(func() {
		call(c.ctx)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.open, key)
		c.slots.Give(holder, 1)
		close(done)
	})
	return done
}

// Await is Start, and then waits for room and for the call until a deadline. started is false if there was no room.
func (c *Calls[Key]) Await(deadline time.Time, key Key, holder string, call func(context.Context)) (started, ended bool) {
	done := c.Start(key, holder, call)
	for ; done == nil; done = c.Start(key, holder, call) {
		if time.Until(deadline) <= 0 || !pause.For(c.ctx, 10*time.Millisecond, nil) {
			return false, false
		}
	}
	pause.For(c.ctx, time.Until(deadline), done)
	select {
	case <-done:
		return true, true
	default:
		return true, false
	}
}

// Close ends the calls, and waits for them.
func (c *Calls[Key]) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.running.Wait()
}
