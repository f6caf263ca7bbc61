// Package relay reads the PROXY protocol, by which a TCP load balancer says whose connection it is passing on.
package relay

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/pires/go-proxyproto"
)

// Policy says who may send the line, and hears of those who should not have.
type Policy struct {
	Allowed func(peer netip.Addr) bool // nil if the protocol is off
	Wait    time.Duration              // for the first bytes from an allowed peer
	Warn    func(message string, args ...any)
}

// Conn is a connection that may begin with a PROXY line, of version 1 or 2. An allowed peer may leave the line out,
// as health checks do. For such a peer, RemoteAddr waits for the first bytes.
type Conn struct {
	net.Conn
	policy  *Policy
	allowed bool

	opening sync.Once
	source  net.Addr // nil unless a line named one
	failure error
	rest    []byte // what was read beyond the line
	begun   bool

	mu       sync.Mutex
	deadline time.Time // for reading, as the caller wants it
}

// Wrap does not block.
func (p *Policy) Wrap(c net.Conn) *Conn {
	peer, _ := netip.ParseAddrPort(c.RemoteAddr().String())
	return &Conn{Conn: c, policy: p, allowed: p.Allowed != nil && p.Allowed(peer.Addr().Unmap().WithZone(""))}
}

func (c *Conn) open() {
	if !c.allowed {
		return
	}
	c.opening.Do(func() {
		c.limitReading(time.Now().Add(c.policy.Wait))
		defer c.limitReading(time.Time{})
		reader := bufio.NewReaderSize(c.Conn, 256)
		header, err := proxyproto.Read(reader)
		_, network := errors.AsType[net.Error](err)
		switch {
		case err == nil && header.Command.IsProxy() && header.TransportProtocol.IsStream():
			if source, ok := header.SourceAddr.(*net.TCPAddr); ok {
				c.source = source
			}
		case err == nil, errors.Is(err, proxyproto.ErrNoProxyProtocol):
		case errors.Is(err, os.ErrDeadlineExceeded): // which a caller would take for a read that is worth repeating
			c.failure = &net.OpError{Op: "read", Net: "tcp", Err: errors.New("the peer sent nothing in time")}
		case network:
			c.failure = err
		default:
			c.failure = &net.OpError{Op: "read", Net: "tcp", Err: fmt.Errorf("the PROXY line is malformed: %w", err)}
			c.policy.Warn("connection closed", "peer", c.Peer().String(), "err", c.failure)
		}
		rest, _ := reader.Peek(reader.Buffered())
		c.rest = bytes.Clone(rest)
	})
}

// limitReading sets the earlier of the caller's deadline and another. Either may be zero.
func (c *Conn) limitReading(until time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if until.IsZero() || !c.deadline.IsZero() && c.deadline.Before(until) {
		until = c.deadline
	}
	_ = c.Conn.SetReadDeadline(until)
}

func (c *Conn) Read(p []byte) (n int, err error) {
	if c.begun {
		return c.Conn.Read(p)
	}
	if c.open(); c.failure != nil {
		return 0, c.failure
	}
	if len(c.rest) > 0 {
		n = copy(p, c.rest)
		c.rest = c.rest[n:]
		return n, nil
	}
	n, err = c.Conn.Read(p)
	if c.begun = n > 0; !c.allowed && (bytes.HasPrefix(p[:n], []byte("PROXY ")) || bytes.HasPrefix(p[:n], proxyproto.SIGV2)) {
		c.policy.Warn("a peer speaks the PROXY protocol, and is not understood: set receive.proxyProtocol, and list it in receive.trustedProxies",
			"peer", c.Peer().String())
	}
	return n, err
}

// RemoteAddr returns the client that the line names, or else the peer.
func (c *Conn) RemoteAddr() net.Addr {
	if c.open(); c.source != nil {
		return c.source
	}
	return c.Peer()
}

// Peer returns the other end of the socket.
func (c *Conn) Peer() net.Addr { return c.Conn.RemoteAddr() }

// MayRelay reports whether the peer is allowed, and so whether RemoteAddr may wait.
func (c *Conn) MayRelay() bool { return c.allowed }

// Relayed reports whether a line has named a client.
func (c *Conn) Relayed() bool {
	c.open()
	return c.source != nil
}

// SetReadDeadline also bounds the wait for the line.
func (c *Conn) SetReadDeadline(t time.Time) error {
	if c.allowed {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.deadline = t
	}
	return c.Conn.SetReadDeadline(t)
}

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// CloseWrite is that of a TCP connection.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// SetLinger is that of a TCP connection.
func (c *Conn) SetLinger(seconds int) error {
	if tcp, ok := c.Conn.(interface{ SetLinger(seconds int) error }); ok {
		return tcp.SetLinger(seconds)
	}
	return nil
}

// Listener wraps each connection of l.
func (p *Policy) Listener(l net.Listener) net.Listener { return listener{l, p} }

type listener struct {
	net.Listener
	policy *Policy
}

func (l listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.policy.Wrap(c), nil
}
