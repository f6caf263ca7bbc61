package httpserver

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// conn is an accepted connection. It spares a small request most of what net/http does to the socket around it:
// six changes of deadline, and a read that only watches for a hang-up.
type conn struct {
	net.Conn
	release func()

	unwatched atomic.Bool // see IgnoreHangUp

	mu sync.Mutex
	// The socket's read deadline, armed, is never later than the wanted one, and is moved on only when it passes.
	wanted, armed time.Time
	writeDeadline time.Time
}

// newConn calls release once, when c is first closed.
func newConn(c net.Conn, release func()) *conn {
	return &conn{Conn: quicken(c), release: sync.OnceFunc(release)}
}

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	if plain, ok := c.(*conn); ok {
		return context.WithValue(ctx, connKey{}, plain)
	}
	return ctx
}

// IgnoreHangUp says that r's handler will not ask r's context whether the client has gone. Call it before the body is
// read. It is a hint, and holds for r alone.
func IgnoreHangUp(r *http.Request) {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok && r.ProtoMajor == 1 {
		c.unwatched.Store(true)
	}
}

func (c *conn) Read(p []byte) (int, error) {
	// At the end of a body, net/http watches by reading one byte, and stops at any result. Every other reader
	// takes an empty result to mean "try again".
	if len(p) == 1 && c.unwatched.Swap(false) {
		return 0, nil
	}
	for {
		n, err := c.Conn.Read(p)
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || !c.extendRead() {
			return n, err
		}
	}
}

// extendRead gives the socket the wanted deadline, unless that has passed too.
func (c *conn) extendRead() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wanted.IsZero() && !time.Now().Before(c.wanted) {
		return false
	}
	c.armed = c.wanted
	return c.Conn.SetReadDeadline(c.armed) == nil
}

func (c *conn) Write(p []byte) (int, error) {
	c.unwatched.Store(false)
	return c.Conn.Write(p)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.wanted = t; t.IsZero() || !c.armed.IsZero() && !t.Before(c.armed) {
		return nil
	}
	c.armed = t
	return c.Conn.SetReadDeadline(t)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t.Equal(c.writeDeadline) {
		return nil
	}
	c.writeDeadline = t
	return c.Conn.SetWriteDeadline(t)
}

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) Close() error {
	c.release()
	return c.Conn.Close()
}

// CloseWrite lets net/http end a refused upload without a reset.
func (c *conn) CloseWrite() error { return closeWrite(c.Conn) }

func closeWrite(c net.Conn) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
