package topics

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
)

// ErrClosed ends a Listener that was closed.
var ErrClosed = errors.New("the subscription is closed")

// Buffer bounds what waits for one Listener. An empty buffer takes a message of any size.
type Buffer struct{ Messages, Bytes int }

// DefaultBuffer holds two of the largest batches.
func DefaultBuffer() Buffer { return Buffer{Messages: 2 * MaxBatch, Bytes: 16 << 20} }

// Listener receives a topic's messages as they are stored: in order, once each, and without a gap, even across the
// loss of a node. It keeps nothing once it is closed.
type Listener struct {
	filter Filter
	bound  Buffer
	leave  func()

	mu     sync.Mutex
	start  place // it wants nothing before this
	queue  []Message
	bytes  int
	err    error
	ready  chan struct{}
	ended  chan struct{}
	closed atomic.Bool
}

// Listen returns a Listener for what is published after the call, through any node. ctx bounds only the call.
// The topic need not exist, and Listen does not create it. A topic that is deleted and made again is followed.
func (e *Engine) Listen(ctx context.Context, name Name, filter Filter, bound Buffer) (*Listener, error) {
	if _, err := ParseName(string(name)); err != nil {
		return nil, err
	}
	if err := filter.validate(); err != nil {
		return nil, err
	}
	if _, err := e.connected(ctx); err != nil {
		return nil, err
	}
	l := &Listener{filter: filter, bound: bound, ready: make(chan struct{}, 1), ended: make(chan struct{})}
	log, err := e.logNamed(ctx, name)
	if err != nil {
		return nil, err
	}
	l.start = log.end()
	if err := e.join(name, l); err != nil {
		return nil, err
	}
	return l, nil
}

// Next waits for a message. It fails with ErrSlow, ErrClosed, ErrUnavailable (the node is stopping) or ctx's error.
// Only after the last may it be called again.
func (l *Listener) Next(ctx context.Context) (Message, error) {
	for {
		if m, found, err := l.take(); found || err != nil {
			return m, err
		}
		select {
		case <-l.ready:
		case <-l.ended:
		case <-ctx.Done():
			return Message{}, ctx.Err()
		}
	}
}

// Ended is closed when Next would fail, so that a writer who is stuck on a slow peer can be cut off.
func (l *Listener) Ended() <-chan struct{} { return l.ended }

// Close must be called, however the Listener ended. It may be called again.
func (l *Listener) Close() {
	if !l.closed.Swap(true) {
		l.end(ErrClosed)
		l.leave()
	}
}

func (l *Listener) take() (m Message, found bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queue) == 0 {
		return m, false, l.err
	}
	m, l.queue[0] = l.queue[0], Message{}
	l.queue, l.bytes = l.queue[1:], l.bytes-m.Weight()
	return m, true, nil
}

// Weight is the size of a message's data and attributes.
func (m *Message) Weight() int {
	size := len(m.Data)
	for name, value := range m.Attributes {
		size += len(name) + len(value)
	}
	return size
}

func (l *Listener) offer(topicID string, m Message) {
	if !l.filter.Matches(m.Key) {
		return
	}
	l.mu.Lock()
	if topicID == l.start.topicID && l.start.isPast(m) {
		l.mu.Unlock()
		return
	}
	full := len(l.queue) > 0 && (len(l.queue) >= l.bound.Messages || l.bytes+m.Weight() > l.bound.Bytes)
	if !full && l.err == nil {
		l.queue, l.bytes = append(l.queue, m), l.bytes+m.Weight()
	}
	l.mu.Unlock()
	if full {
		l.end(fmt.Errorf("%w: %d messages or %d bytes may wait for it", ErrSlow, l.bound.Messages, l.bound.Bytes))
	}
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

// skipTo drops what comes before a later start, whether or not it has arrived.
func (l *Listener) skipTo(start place) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.start = start
	for len(l.queue) > 0 && start.isPast(l.queue[0]) {
		l.queue, l.bytes = l.queue[1:], l.bytes-l.queue[0].Weight()
	}
}

func (l *Listener) end(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err, l.queue = why, nil
		close(l.ended)
	}
}
