package topics

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// maxRetainedAtOnce bounds the publishes to one key that are stored together.
const maxRetainedAtOnce = 64

var errRetainedFull = fmt.Errorf("%w for retained values (messaging.maxRetainedSize)", ErrFull)

// retaining is this node's retained publishes that are under way.
type retaining struct {
	mu      sync.Mutex
	waiting map[string][]*retainedPublish // by subject; a subject is there while a goroutine serves it
	growth  map[string]int                // by topic id, the bytes that are being added
}

type retainedPublish struct {
	payload []byte
	size    int // of the data
	clears  bool

	done   chan struct{}
	offset uint64
	err    error
}

// PublishRetained is Publish that also keeps the message, even an empty one, as the last value of its key. Of publishes
// that race, the last in the log is kept. A subscriber that calls Listen and then Retained sees it at least once.
func (e *Engine) PublishRetained(ctx context.Context, t Topic, m Message) (offset uint64, err error) {
	return e.retain(ctx, t, m, false)
}

// PublishClearing is Publish that also forgets the last value of the message's key, in the same order.
func (e *Engine) PublishClearing(ctx context.Context, t Topic, m Message) (offset uint64, err error) {
	return e.retain(ctx, t, m, true)
}

func (e *Engine) retain(ctx context.Context, t Topic, m Message, clears bool) (uint64, error) {
	payload, err := e.admit(ctx, &m)
	if err != nil {
		return 0, err
	}
	p := &retainedPublish{payload: payload, size: len(m.Data), clears: clears, done: make(chan struct{})}
	if v := (value{e, t, valueSubject(t, m.Key)}); e.retaining.join(v.subject, p) {
		go v.serve(context.WithoutCancel(ctx)) // it works for other callers too, and each of its steps has a time limit
	}
	<-p.done
	return p.offset, p.err
}

// serve stores what waits for a key. Writers of a key take turns, so those that wait together share one turn.
func (v value) serve(ctx context.Context) {
	for batch := v.e.retaining.next(v.subject); len(batch) > 0; batch = v.e.retaining.next(v.subject) {
		if err := v.publish(ctx, batch); errors.Is(err, errRetainedFull) && len(batch) > 1 {
			for i := range batch { // some may fit
				_ = v.publish(ctx, batch[i:i+1])
			}
		}
		crowded := v.e.retaining.hasMore(v.subject)
		for _, p := range batch {
			close(p.done)
		}
		if crowded { // or the other nodes would never find the key free
			time.Sleep(2 * turnPoll)
		}
	}
}

func (v value) publish(ctx context.Context, batch []*retainedPublish) error {
	payloads := make([][]byte, len(batch))
	for i, p := range batch {
		payloads[i] = p.payload
	}
	first, err := v.store(ctx, batch[len(batch)-1], payloads)
	for i, p := range batch {
		p.offset, p.err = first+uint64(i), err
	}
	return err
}

// join reports whether the caller must start to serve the subject.
func (r *retaining) join(subject string, p *retainedPublish) (first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	queue, served := r.waiting[subject]
	r.waiting[subject] = append(queue, p)
	return !served
}

// next returns nothing once the subject needs no more serving.
func (r *retaining) next(subject string) []*retainedPublish {
	r.mu.Lock()
	defer r.mu.Unlock()
	queue := r.waiting[subject]
	count := min(len(queue), maxRetainedAtOnce)
	if r.waiting[subject] = queue[count:]; count == 0 {
		delete(r.waiting, subject)
	}
	return queue[:count]
}

func (r *retaining) hasMore(subject string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting[subject]) > 0
}

// grow returns the bytes that this node is now adding to a topic's values.
func (r *retaining) grow(t Topic, by int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	total := r.growth[t.ID] + by
	if r.growth[t.ID] = total; total == 0 {
		delete(r.growth, t.ID)
	}
	return total
}
