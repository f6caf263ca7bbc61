// Package link carries Raft and calls between nodes over one mutual-TLS port.
//
// Nodes are dialled by id. Each connection opens with a greeting, in which the listener checks that it is the node
// that was meant and that both ends are in one cluster, so a reused address never reaches the wrong node.
package link

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

const (
	// protocolVersion is that of the greeting alone, and the first release takes no other. What travels after the
	// greeting is agreed through each node's announced release.Level.
	protocolVersion = 1
	greetingTimeout = 3 * time.Second
	maxConnections  = 4096
)

// Channel is what a connection is for.
type Channel string

// The channels. Only Introductions is open to a node that is in no cluster, or in another.
const (
	Raft          Channel = "raft"
	Calls         Channel = "calls"
	Introductions Channel = "introductions"
	Copies        Channel = "copies"
)

// Options says who this node is and how it finds others.
type Options struct {
	NodeID    string
	ClusterID func() string // "" while this node is in none
	AddressOf func(nodeID string) (string, bool)
	TLS       *tls.Config
}

// Link owns the listener and every connection, in either direction.
type Link struct {
	Options
	listener net.Listener
	closed   context.Context
	close    context.CancelFunc
	workers  sync.WaitGroup

	mu       sync.Mutex
	channels map[Channel]*channelListener
}

type greeting struct {
	Version int     `json:"version"`
	Channel Channel `json:"channel"`
	Cluster string  `json:"cluster"`
	To      string  `json:"to"`
}

// New starts to accept connections on listener.
func New(listener net.Listener, o Options) *Link {
	l := &Link{Options: o, listener: netutil.LimitListener(listener, maxConnections), channels: map[Channel]*channelListener{}}
	l.closed, l.close = context.WithCancel(context.Background())
	l.workers.Go(l.accept)
	return l
}

// Close ends all connections, which frees whatever was blocked on one.
func (l *Link) Close() {
	l.close()
	_ = l.listener.Close()
	l.workers.Wait()
}

func (l *Link) accept() {
	for {
		raw, err := l.listener.Accept()
		if err == nil {
			l.workers.Go(func() { l.greet(tls.Server(l.own(raw), l.TLS)) })
			continue
		}
		select {
		case <-l.closed.Done():
			return
		case <-time.After(50 * time.Millisecond): // out of file descriptors, most likely
		}
	}
}

func (l *Link) greet(conn *tls.Conn) {
	_ = conn.SetDeadline(time.Now().Add(greetingTimeout))
	var hello greeting
	if readMessage(conn, &hello) != nil {
		_ = conn.Close()
		return
	}
	target, refusal := l.admit(hello)
	if writeMessage(conn, refusal) != nil || refusal != "" {
		_ = conn.Close()
		return
	}
	_ = conn.SetDeadline(time.Time{})
	select {
	case target.conns <- forChannel(conn, hello.Channel):
	case <-target.closed.Done():
		_ = conn.Close()
	}
}

func (l *Link) admit(hello greeting) (target *channelListener, refusal string) {
	l.mu.Lock()
	target = l.channels[hello.Channel]
	l.mu.Unlock()
	cluster := l.ClusterID()
	switch {
	case hello.Version != protocolVersion:
		return nil, fmt.Sprintf("it speaks protocol version %d, not %d", protocolVersion, hello.Version)
	case hello.To != l.NodeID:
		return nil, "a different node is at that address now"
	case hello.Channel != Introductions && cluster == "":
		return nil, "it is not in a cluster yet"
	case hello.Channel != Introductions && hello.Cluster != cluster:
		return nil, "it holds another cluster's data"
	case target == nil:
		return nil, "it is still starting"
	}
	return target, ""
}

// Dial connects to a node's channel.
func (l *Link) Dial(ctx context.Context, nodeID string, channel Channel) (net.Conn, error) {
	address, known := l.AddressOf(nodeID)
	if !known {
		return nil, fmt.Errorf("no address is known for node %s", nodeID)
	}
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	defer context.AfterFunc(l.closed, cancel)()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if channel == Copies {
		_ = raw.(*net.TCPConn).SetLinger(0) // a holder that wakes up must find that nobody reads its answer
	}
	conn := tls.Client(l.own(raw), l.TLS)
	keep := context.AfterFunc(ctx, func() { _ = raw.Close() })
	var refusal string
	err = writeMessage(conn, greeting{Version: protocolVersion, Channel: channel, Cluster: l.ClusterID(), To: nodeID})
	if err == nil {
		err = readMessage(conn, &refusal)
	}
	switch {
	case !keep():
		err = ctx.Err()
	case refusal != "":
		err = errors.New(refusal)
	case errors.As(err, new(*tls.CertificateVerificationError)):
		err = errors.New("it has a different cluster secret")
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("node at %s: %w", address, err)
	}
	return forChannel(conn, channel), nil
}

// Listen opens a channel to other nodes.
func (l *Link) Listen(channel Channel) net.Listener {
	listener := &channelListener{conns: make(chan net.Conn), addr: nodeAddr(l.NodeID)}
	listener.closed, listener.close = context.WithCancel(l.closed)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.channels[channel] = listener
	return listener
}

type channelListener struct {
	conns  chan net.Conn
	addr   net.Addr
	closed context.Context
	close  context.CancelFunc
}

func (c *channelListener) Accept() (net.Conn, error) {
	select {
	case conn := <-c.conns:
		return conn, nil
	case <-c.closed.Done():
		return nil, net.ErrClosed
	}
}

func (c *channelListener) Close() error   { c.close(); return nil }
func (c *channelListener) Addr() net.Addr { return c.addr }

// nodeAddr makes a node's id its address, so that no IP address is ever stored in the Raft configuration.
type nodeAddr string

func (nodeAddr) Network() string  { return "feedgate" }
func (a nodeAddr) String() string { return string(a) }

// own ties a connection's life to the link's.
func (l *Link) own(conn net.Conn) net.Conn {
	return &socket{Conn: ownedConn{conn, context.AfterFunc(l.closed, func() { _ = conn.Close() })}}
}

type ownedConn struct {
	net.Conn
	release func() bool
}

func (c ownedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

func writeMessage(w io.Writer, message any) error {
	text, err := json.Marshal(message)
	if err == nil {
		_, err = w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(text))), text...))
	}
	return err
}

func readMessage(r io.Reader, message any) error {
	var size uint16
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return err
	}
	text := make([]byte, size)
	if _, err := io.ReadFull(r, text); err != nil {
		return err
	}
	return json.Unmarshal(text, message)
}
