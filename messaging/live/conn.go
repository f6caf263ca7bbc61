package live

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/messaging/topics"
)

const (
	writeTime = 30 * time.Second
	// partingTime is what a peer gets to take its last words.
	partingTime = time.Second
)

// ErrGone is the cause of a connection that its peer ended.
var ErrGone = errors.New("the client has gone")

var (
	errSilent   = errors.New("the client was silent for too long")
	errInternal = errors.New("internal error")
)

// Session is a protocol's side of one connection.
type Session interface {
	// Serve reads, and queues an Action for what it reads, until it fails or the client leaves. The connection ends with
	// its error once those actions are done.
	Serve() error
	// Farewell returns the last bytes to send, if any. It may be called while Serve runs.
	Farewell(cause error) []byte
}

// Conn is one connection. Only its Session's Serve may read from it; the rest is safe for concurrent use.
//
// It ends in three steps: deliveries and replies stop; what has arrived is read, and the socket closes; and the actions
// that are left are carried out. It keeps its place in the Set until the last.
type Conn struct {
	*bufio.Reader
	Client netip.Addr

	set         *Set
	kind        Kind
	socket      net.Conn           // under any TLS, so that closing it never blocks
	transport   io.ReadWriteCloser // Close takes leave in its own way, and may block
	ctx         context.Context
	end         context.CancelCauseFunc
	reading     context.Context // ends when nothing more is to be read
	stopReading context.CancelFunc
	input       input
	admitted    atomic.Pointer[admission]
	writing     sync.Mutex
	checkDue    chan struct{}
	workers     sync.WaitGroup

	mu            sync.Mutex
	subscriptions map[string]*subscription
}

type admission struct {
	who   string
	idle  time.Duration
	valid func() error
}

func (s *Set) open(kind Kind, client netip.Addr) (*Conn, error) {
	c := &Conn{Client: client, set: s, kind: kind, checkDue: make(chan struct{}, 1), subscriptions: map[string]*subscription{}}
	c.ctx, c.end = context.WithCancelCause(context.Background())
	c.input.ctx, c.input.cancel = context.WithCancelCause(context.Background())
	c.reading, c.stopReading = context.WithCancel(c.input.ctx)
	c.input.added, c.input.taken, c.input.hold = make(chan struct{}, 1), make(chan struct{}, 1), s.o.Unproven.Hold(client.String())
	err := s.add(c)
	if err != nil {
		c.End(err)
		c.report(err)
	}
	return c, err
}

// run returns when the socket is closed, or its peer has gone.
func (c *Conn) run(socket net.Conn, t io.ReadWriteCloser, start func(*Conn) Session) {
	c.socket, c.transport, c.Reader = socket, t, bufio.NewReader(source{c})
	_ = socket.SetDeadline(time.Now().Add(c.set.o.ConnectTimeout.Std())) // a closed socket fails its first read
	session := start(c)
	c.Go(func() error {
		why := errInternal // if it panics
		defer func() { c.stopReading(); c.input.close(why) }()
		if why = cmp.Or(session.Serve(), ErrGone); errors.Is(why, errUnread) && c.input.count() > 0 {
			c.warn("a connection closed with input that was not read")
		}
		return nil
	})
	c.Go(func() error {
		defer c.stopReading()
		return c.act()
	})
	for c.ctx.Err() == nil {
		select {
		case <-c.ctx.Done():
		case <-c.checkDue:
			if err := c.check(); err != nil {
				c.End(err)
			}
		}
	}
	cause, closed := context.Cause(c.ctx), make(chan struct{})
	go func() { // the Set waits for it
		limit := time.AfterFunc(finishTime, func() { c.input.cancel(errUnfinished) })
		defer limit.Stop()
		c.readWhatHasArrived(errors.Is(cause, ErrGone))
		c.hangUp(session.Farewell(cause))
		close(closed)
		c.finish(cause)
	}()
	if !errors.Is(cause, ErrGone) {
		<-closed
	}
}

// readWhatHasArrived is in no hurry if the peer has gone, since it can send no more and waits for no close.
func (c *Conn) readWhatHasArrived(gone bool) {
	defer c.stopReading()
	if c.admitted.Load() == nil {
		return
	}
	c.limitRead()
	_ = c.socket.SetWriteDeadline(time.Now().Add(partingTime)) // the reader may be stuck in a reply
	if !gone {
		defer time.AfterFunc(lastReadTime, c.stopReading).Stop()
	}
	<-c.reading.Done()
}

func (c *Conn) hangUp(farewell []byte) {
	cut := time.AfterFunc(partingTime, func() { _ = c.socket.Close() })
	defer cut.Stop()
	c.writing.Lock()
	defer c.writing.Unlock()
	if len(farewell) > 0 {
		_ = c.socket.SetWriteDeadline(time.Time{})
		_, _ = c.transport.Write(farewell) // the peer need not listen
	}
	_ = c.transport.Close()
	_ = c.socket.Close()
}

func (c *Conn) finish(cause error) {
	c.workers.Wait()
	for id := range c.subscriptions {
		c.Unsubscribe(id)
	}
	c.input.hold.Release()
	c.set.remove(c, cause)
}

// Go runs work that must return once Context ends. Its error or panic ends the connection, and nothing else.
func (c *Conn) Go(work func() error) {
	c.workers.Go(func() {
		defer func() {
			if fault := recover(); fault != nil {
				c.set.o.Logger.Error("a connection's handler panicked", "panic", fault, "stack", string(debug.Stack()))
				c.End(errInternal)
			}
		}()
		if err := work(); err != nil {
			c.End(err)
		}
	})
}

// Context ends with the connection.
func (c *Conn) Context() context.Context { return c.ctx }

// End closes the connection without waiting. What the client has sent is still carried out. The first cause counts.
func (c *Conn) End(cause error) { c.end(cause) }

// AfterActions calls f once no action is left, or the time for them is up.
func (c *Conn) AfterActions(f func()) { context.AfterFunc(c.input.ctx, f) }

// Admit lifts the time limit on CONNECT, which it counts as Handled. From now on the connection ends after idle without
// a byte, unless that is 0, or when valid fails. who names the client in the log, and account is charged for its memory.
func (c *Conn) Admit(who, account string, idle time.Duration, valid func() error) {
	c.consumed()
	c.input.hold.Release()
	c.input.hold = c.set.o.Proven.Hold(account)
	_ = c.input.hold.Take(c.ctx, c.input.arrived) // one buffer is within what is free
	c.admitted.Store(&admission{who, idle, valid})
}

// Valid returns why the connection may do nothing more, or nil.
func (c *Conn) Valid() error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	admitted := c.admitted.Load()
	if admitted == nil {
		return nil
	}
	if err := c.set.ready(); err != nil {
		return err
	}
	return admitted.valid()
}

// entitled is Valid for what has been read already, which neither the connection's end nor a drain takes back.
func (c *Conn) entitled() error {
	if err := c.set.o.Current(); err != nil {
		return fmt.Errorf("%w: %w", topics.ErrUnavailable, err)
	}
	return c.admitted.Load().valid()
}

// Send writes one whole packet or frame, unless the connection has ended. A failure ends it.
func (c *Conn) Send(p []byte) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.ctx.Err() != nil {
		return
	}
	_ = c.socket.SetWriteDeadline(time.Now().Add(writeTime))
	_, err := c.transport.Write(p)
	_ = c.socket.SetWriteDeadline(time.Time{}) // a WebSocket answers pings by itself
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.End(fmt.Errorf("%w: it read nothing for %s", topics.ErrSlow, writeTime))
	} else if err != nil {
		c.End(fmt.Errorf("%w: %w", ErrGone, err))
	}
}

// Every calls do at each interval until the connection ends.
func (c *Conn) Every(interval time.Duration, do func()) {
	c.Go(func() error {
		tick := time.NewTicker(interval)
		defer tick.Stop()
		for {
			select {
			case <-c.ctx.Done():
				return nil
			case <-tick.C:
				do()
			}
		}
	})
}

// report tells the operator why a connection ended, since MQTT has no way to tell the client.
func (c *Conn) report(cause error) {
	level := slog.LevelInfo
	if errors.Is(cause, ErrGone) || errors.Is(cause, errStopping) {
		level = slog.LevelDebug
	}
	c.log(level, "connection closed", "cause", cause)
}

func (c *Conn) warn(message string, details ...any) { c.log(slog.LevelWarn, message, details...) }

func (c *Conn) log(level slog.Level, message string, details ...any) {
	if level > slog.LevelDebug && !c.set.lines.Allow() {
		level = slog.LevelDebug
	}
	who := cmp.Or(c.admitted.Load(), &admission{}).who
	c.set.o.Logger.Log(c.ctx, level, message, append([]any{"protocol", c.kind.Protocol, "client", c.Client, "user", who}, details...)...)
}
