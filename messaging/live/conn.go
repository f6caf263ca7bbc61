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

var errSilent = errors.New("the client was silent for too long")

// Session is a protocol's side of one connection.
type Session interface {
	// Serve reads until it fails or the client leaves. The connection ends when it returns.
	Serve() error
	// Farewell returns the last bytes to send, if any. It may be called while Serve runs.
	Farewell(cause error) []byte
}

// Conn is one connection. Only its Session's Serve may read from it; the rest is safe for concurrent use.
type Conn struct {
	*bufio.Reader
	Client netip.Addr

	set       *Set
	kind      Kind
	socket    net.Conn           // under any TLS, so that closing it never blocks
	transport io.ReadWriteCloser // Close takes leave in its own way, and may block
	ctx       context.Context
	end       context.CancelCauseFunc
	idle      time.Duration
	admitted  atomic.Pointer[admission]
	writing   sync.Mutex
	checkDue  chan struct{}
	workers   sync.WaitGroup

	mu            sync.Mutex
	subscriptions map[string]*subscription
}

type admission struct {
	who   string
	valid func() error
}

func (s *Set) open(kind Kind, client netip.Addr) (*Conn, error) {
	c := &Conn{Client: client, set: s, kind: kind, checkDue: make(chan struct{}, 1), subscriptions: map[string]*subscription{}}
	c.ctx, c.end = context.WithCancelCause(context.Background())
	err := s.add(c)
	if err != nil {
		c.End(err)
		c.report(err)
	}
	return c, err
}

// run returns when nothing of the connection is left.
func (c *Conn) run(socket net.Conn, t io.ReadWriteCloser, start func(*Conn) Session) {
	c.socket, c.transport, c.Reader = socket, t, bufio.NewReader(idleReader{c})
	_ = socket.SetDeadline(time.Now().Add(c.set.o.ConnectTimeout.Std())) // a closed socket fails its first read
	session := start(c)
	c.Go(func() error { return cmp.Or(session.Serve(), ErrGone) })
	for c.ctx.Err() == nil {
		select {
		case <-c.ctx.Done():
		case <-c.checkDue:
			if err := c.check(); err != nil {
				c.End(err)
			}
		}
	}
	cause := context.Cause(c.ctx)
	c.hangUp(session.Farewell(cause))
	c.workers.Wait()
	for id := range c.subscriptions {
		c.Unsubscribe(id)
	}
	c.set.remove(c, cause)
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

// Go runs work that must return once Context ends. Its error or panic ends the connection, and nothing else.
func (c *Conn) Go(work func() error) {
	c.workers.Go(func() {
		defer func() {
			if fault := recover(); fault != nil {
				c.set.o.Logger.Error("a connection's handler panicked", "panic", fault, "stack", string(debug.Stack()))
				c.End(errors.New("internal error"))
			}
		}()
		if err := work(); err != nil {
			c.End(err)
		}
	})
}

// Context ends with the connection.
func (c *Conn) Context() context.Context { return c.ctx }

// End closes the connection without waiting. The first cause counts.
func (c *Conn) End(cause error) { c.end(cause) }

// Admit lifts the time limit on CONNECT. From now on the connection ends after idle without a byte, unless that is 0,
// or when valid fails. who names the client in the log.
func (c *Conn) Admit(who string, idle time.Duration, valid func() error) {
	c.idle = idle
	_ = c.socket.SetReadDeadline(time.Time{})
	c.admitted.Store(&admission{who, valid})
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
	if err := c.set.o.Ready(); err != nil {
		return fmt.Errorf("%w: %w", topics.ErrUnavailable, err)
	}
	return admitted.valid()
}

type idleReader struct{ c *Conn }

func (r idleReader) Read(p []byte) (int, error) {
	if r.c.idle > 0 {
		_ = r.c.socket.SetReadDeadline(time.Now().Add(r.c.idle))
	}
	n, err := r.c.transport.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return n, errSilent
	} else if err != nil {
		return n, fmt.Errorf("%w: %w", ErrGone, err)
	}
	return n, nil
}

// Write sends one whole packet or frame.
func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.ctx.Err() != nil {
		return 0, context.Cause(c.ctx)
	}
	_ = c.socket.SetWriteDeadline(time.Now().Add(writeTime))
	n, err := c.transport.Write(p)
	_ = c.socket.SetWriteDeadline(time.Time{}) // a WebSocket answers pings by itself
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return n, fmt.Errorf("%w: it read nothing for %s", topics.ErrSlow, writeTime)
	} else if err != nil {
		return n, fmt.Errorf("%w: %w", ErrGone, err)
	}
	return n, nil
}

// report tells the operator why a connection ended, since MQTT has no way to tell the client.
func (c *Conn) report(cause error) {
	level, who := slog.LevelInfo, ""
	if errors.Is(cause, ErrGone) || errors.Is(cause, errStopping) || !c.set.lines.Allow() {
		level = slog.LevelDebug
	}
	if admitted := c.admitted.Load(); admitted != nil {
		who = admitted.who
	}
	c.set.o.Logger.Log(c.ctx, level, "connection closed", "protocol", c.kind.Protocol, "client", c.Client, "user", who, "cause", cause)
}
