package httpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/budget"
	"feedgate/internal/relay"
)

// conn is an accepted connection. It spares a small request most of what net/http does to the socket around it:
// six changes of deadline, and a read that only watches for a hang-up.
type conn struct {
	net.Conn
	account
	release func()

	unwatched atomic.Bool // see IgnoreHangUp

	deadlines sync.Mutex
	// The socket's read deadline, armed, is never later than the wanted one, and is moved on only when it passes.
	wanted, armed time.Time
	writeDeadline time.Time
}

// newConn counts accepted as open until it is first closed.
func (s *Server) newConn(accepted net.Conn) *conn {
	c := &conn{Conn: s.relays.Wrap(accepted), account: account{server: s}}
	c.guest.Holder = c
	c.quietSince.Store(s.clock.Load())
	c.release = sync.OnceFunc(func() {
		c.leave()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = struct{}{}
	return c
}

// connOf returns the conn under one that net/http was given.
func connOf(c net.Conn) *conn {
	if secure, ok := c.(*tls.Conn); ok {
		c = secure.NetConn()
	}
	if wrapped, ok := c.(interface{ UnencryptedNetConn() net.Conn }); ok {
		c = wrapped.UnencryptedNetConn()
	}
	return c.(*conn)
}

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, connOf(c))
}

// IgnoreHangUp says that r's handler will not ask r's context whether the client has gone. Call it before the body is
// read. It is a hint, and holds for r alone.
func IgnoreHangUp(r *http.Request) {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok && r.ProtoMajor == 1 && r.TLS == nil {
		c.unwatched.Store(true)
	}
}

// Relay returns the address of the load balancer that named r's client by the PROXY protocol, or "". r.RemoteAddr is
// then that client's.
func Relay(r *http.Request) string {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok {
		if relayed := c.Conn.(*relay.Conn); relayed.Relayed() {
			return relayed.Peer().String()
		}
	}
	return ""
}

func (c *conn) Read(p []byte) (int, error) {
	// At the end of a body, net/http watches by reading one byte, and stops at any result. Every other reader
	// takes an empty result to mean "try again".
	if len(p) == 1 && c.unwatched.Swap(false) {
		return 0, nil
	}
	for {
		n, err := c.Conn.Read(p)
		if n > 0 && !c.charge(n) {
			c.cut()
			return 0, &net.OpError{Op: "read", Net: "tcp", Err: budget.ErrFull}
		}
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || !c.extendRead() {
			return n, err
		}
	}
}

// extendRead gives the socket the wanted deadline, unless that has passed too.
func (c *conn) extendRead() bool {
	c.deadlines.Lock()
	defer c.deadlines.Unlock()
	if !c.wanted.IsZero() && !time.Now().Before(c.wanted) {
		return false
	}
	c.armed = c.wanted
	return c.Conn.SetReadDeadline(c.armed) == nil
}

func (c *conn) Write(p []byte) (int, error) {
	c.unwatched.Store(false)
	return c.server.writeTimed(c.Conn, p, &c.writingSince)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.deadlines.Lock()
	defer c.deadlines.Unlock()
	if c.wanted = t; t.IsZero() || !c.armed.IsZero() && !t.Before(c.armed) {
		return nil
	}
	c.armed = t
	return c.Conn.SetReadDeadline(t)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.deadlines.Lock()
	defer c.deadlines.Unlock()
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
