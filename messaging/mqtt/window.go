package mqtt

import (
	"context"
	"sync"
)

// maxUnacknowledged bounds the QoS 1 deliveries that a client has yet to acknowledge.
const maxUnacknowledged = 1024

// window hands out packet ids. It keeps no messages: a clean session never sends one again.
type window struct {
	slots chan struct{}

	mu    sync.Mutex
	last  uint16
	inUse map[uint16]bool
}

func newWindow() *window {
	return &window{slots: make(chan struct{}, maxUnacknowledged), inUse: map[uint16]bool{}}
}

// take waits only if the window is full.
func (w *window) take(ctx context.Context) (uint16, error) {
	select {
	case w.slots <- struct{}{}:
	default:
		select {
		case w.slots <- struct{}{}:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.last++; w.last == 0 || w.inUse[w.last]; {
		w.last++
	}
	w.inUse[w.last] = true
	return w.last, nil
}

func (w *window) release(id uint16) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inUse[id] {
		delete(w.inUse, id)
		<-w.slots
	}
}
