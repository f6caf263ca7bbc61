package live

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/pause"
	"feedgate/messaging/memory"
)

const (
	// What a connection reads ahead of its actions. One that is closing may read closingFactor times as much.
	maxWaiting      = 1024
	maxWaitingBytes = 1 << 20
	closingFactor   = 4
	// actionSize is what an action is taken to need beside its packet or frame.
	actionSize = 256

	// A closing connection reads what has arrived: until its peer is quiet for quietTime, and for lastReadTime at most
	// if the peer is still there.
	quietTime    = 100 * time.Millisecond
	lastReadTime = 2 * time.Second
	// finishTime bounds the actions of a connection that has closed, and stopTime those of a node that stops.
	finishTime = 10 * time.Minute
	stopTime   = 5 * time.Second
)

var errUnfinished = errors.New("there was no time left to store them")

// Action carries out one packet or frame. Its context outlasts the connection. An error ends the connection, and drops
// the actions after it.
type Action func(ctx context.Context) error

type queued struct {
	do   Action
	size int
}

// input is what a client has sent and the node has yet to act on.
type input struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// added and taken wake the actor and the reader.
	added, taken chan struct{}
	heldBack     atomic.Bool

	// These are the reader's. The hold changes only before the first action.
	hold    *memory.Hold
	arrived int  // bytes that no action has accounted for
	behind  bool // reading has waited, and has not caught up with the actions since

	mu      sync.Mutex
	waiting []queued // with the one under way
	bytes   int
	last    error // why no more will come
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Queue has the packet or frame that was just read carried out after those before it, whatever becomes of the
// connection. It waits while too much is queued. Only the Session's Serve may call it.
func (c *Conn) Queue(do Action) error {
	if err := c.set.ready(); err != nil && !c.input.behind {
		return err
	} else if err != nil {
		c.End(err) // what was kept waiting in the socket is still read
	}
	in, size := &c.input, c.consumed()+actionSize
	for !in.hasRoom(c.ctx.Err() != nil) {
		if err := c.awaitAction(); err != nil {
			return err
		}
	}
	if err := c.charge(actionSize); err != nil {
		return err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.behind = in.behind && (len(in.waiting) > 0 || c.ctx.Err() != nil)
	in.waiting, in.bytes = append(in.waiting, queued{do, size}), in.bytes+size
	signal(in.added)
	return nil
}

// Handled stands in for Queue when what was just read needs no action.
func (c *Conn) Handled() { c.input.hold.Give(c.consumed()) }

// HeldBack reports whether reading has had to wait for actions since the last call.
func (c *Conn) HeldBack() bool { return c.input.heldBack.Swap(false) }

// Hurry is closed when actions must no longer wait their turn, because the node is stopping.
func (c *Conn) Hurry() <-chan struct{} { return c.set.stopping }

func (c *Conn) consumed() int {
	size := c.input.arrived - c.Buffered()
	c.input.arrived -= size
	return size
}

func (in *input) hasRoom(closing bool) bool {
	factor := 1
	if closing {
		factor = closingFactor
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.waiting) < factor*maxWaiting && in.bytes < factor*maxWaitingBytes
}

func (in *input) count() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.waiting)
}

// awaitAction waits a moment for an action to finish. It fails once the connection reads no more.
func (c *Conn) awaitAction() error {
	c.input.behind = true
	c.input.heldBack.Store(true)
	if !pause.For(c.reading, quietTime, c.input.taken) {
		return errUnread
	}
	return nil
}

var errUnread = errors.New("the connection closed with more input than it may read ahead")

// charge waits for memory for as long as this connection's own actions may free some.
func (c *Conn) charge(n int) error {
	for {
		mayFree := c.input.count() > 0
		err := c.input.hold.Take(c.reading, n)
		if err == nil || !mayFree {
			return err
		}
		if err := c.awaitAction(); err != nil {
			return err
		}
	}
}

// source is the transport with the time limits and the charge for what arrives.
type source struct{ c *Conn }

func (s source) Read(p []byte) (int, error) {
	c := s.c
	if c.reading.Err() != nil {
		return 0, errUnread
	}
	c.limitRead()
	n, err := c.transport.Read(p)
	if err := c.charge(n); err != nil {
		return 0, err
	}
	if c.input.arrived += n; errors.Is(err, os.ErrDeadlineExceeded) {
		return n, errSilent
	} else if err != nil && !errors.Is(err, errText) {
		return n, fmt.Errorf("%w: %w", ErrGone, err)
	}
	return n, err
}

// limitRead sets the time that the next read, or one that is under way, may take. Before Admit, that for CONNECT stands.
func (c *Conn) limitRead() {
	c.mu.Lock()
	defer c.mu.Unlock()
	var deadline time.Time
	switch admitted := c.admitted.Load(); {
	case c.ctx.Err() != nil:
		deadline = time.Now().Add(quietTime)
	case admitted == nil:
		return
	case admitted.idle > 0:
		deadline = time.Now().Add(admitted.idle)
	}
	_ = c.socket.SetReadDeadline(deadline) // a closed socket fails its next read
}

// close says why nothing more will be queued. The connection ends with that cause when all before it is done.
func (in *input) close(why error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.last = why
	signal(in.added)
}

// act carries out the actions in order, until one fails or no more will come.
func (c *Conn) act() error {
	for in := &c.input; ; {
		next, last := in.peek()
		if next.do == nil && last != nil {
			return last
		} else if next.do == nil {
			<-in.added
			continue
		}
		err := context.Cause(in.ctx)
		if err == nil {
			err = c.entitled()
		}
		if err == nil {
			err = next.do(in.ctx)
		}
		if in.pop(); err != nil {
			c.noteDropped(err)
			return err
		}
	}
}

func (in *input) peek() (next queued, last error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.waiting) > 0 {
		next = in.waiting[0]
	}
	return next, in.last
}

func (in *input) pop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	size := in.waiting[0].size
	in.waiting[0] = queued{}
	in.waiting, in.bytes = in.waiting[1:], in.bytes-size
	in.hold.Give(size)
	signal(in.taken)
}

// noteDropped speaks up when more is lost than the action that failed, or the log would not otherwise tell of that one.
func (c *Conn) noteDropped(why error) {
	if after := c.input.count(); after > 0 || c.ctx.Err() != nil {
		c.warn("a client's packets were read and not carried out", "packets", after+1, "cause", why)
	}
}
