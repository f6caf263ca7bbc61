package live

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/coder/websocket"

	"feedgate/auth/jsonreply"
	"feedgate/internal/relay"
)

// acceptPause is the wait after a failed accept, as when file descriptors run out.
const acceptPause = 100 * time.Millisecond

// Listen serves the connections of l, under TLS if secure is not nil, until ctx ends. It closes l, and leaves
// the connections to Run.
func (s *Set) Listen(ctx context.Context, l net.Listener, secure *tls.Config, protocol string, start func(*Conn) Session) error {
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	unnamed := make(chan struct{}, 1024) // connections whose PROXY line is awaited
	for {
		socket, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return ctx.Err()
		case err != nil:
			if s.lines.Allow() {
				s.o.Logger.Warn("cannot accept a connection", "protocol", protocol, "err", err)
			}
			time.Sleep(acceptPause)
			continue
		}
		if relayed, ok := socket.(*relay.Conn); !ok || !relayed.MayRelay() {
			s.serve(socket, secure, protocol, start)
			continue
		}
		select {
		case unnamed <- struct{}{}:
			go func() {
				s.serve(socket, secure, protocol, start)
				<-unnamed
			}()
		default:
			_ = socket.Close()
		}
	}
}

func (s *Set) serve(socket net.Conn, secure *tls.Config, protocol string, start func(*Conn) Session) {
	peer, _ := netip.ParseAddrPort(socket.RemoteAddr().String())
	c, err := s.open(Kind{Protocol: protocol}, peer.Addr().Unmap())
	switch {
	case err != nil:
		_ = socket.Close()
	case secure != nil:
		go c.run(socket, tls.Server(socket, secure), start)
	default:
		go c.run(socket, socket, start)
	}
}

// Upgrade describes a protocol's WebSocket.
type Upgrade struct {
	Protocol     string
	Subprotocols []string // in order of preference
	// Text sends what is UTF-8 as text messages. Otherwise all are binary, in both directions.
	Text bool
}

// ServeWebSocket serves one connection, from any Origin, until it ends.
func (s *Set) ServeWebSocket(w http.ResponseWriter, r *http.Request, client netip.Addr, u Upgrade, start func(*Conn) Session) {
	_ = jsonreply.Admit(w, r, r.Method) // bounds the time of a body that nobody reads
	var c *Conn
	err := s.AwaitReady(r.Context())
	if err == nil {
		c, err = s.open(Kind{u.Protocol, true}, client)
	}
	if err != nil {
		w.Header().Set("Connection", "close") // its place belongs to /datafeed
		http.Error(w, err.Error(), Refusal(err).HTTPStatus)
		return
	}
	taken := &hijacker{ResponseWriter: w}
	ws, err := websocket.Accept(taken, r, &websocket.AcceptOptions{Subprotocols: u.Subprotocols, InsecureSkipVerify: true})
	if err != nil {
		c.End(ErrGone)
		s.remove(c, ErrGone)
		return
	}
	ws.SetReadLimit(-1)                                                   // messages are streamed, and the protocol bounds its own packets
	defer context.AfterFunc(r.Context(), func() { c.End(errStopping) })() // the server is waiting for its handlers
	c.run(taken.socket, &socketStream{ws: ws, output: &taken.output, text: u.Text}, start)
}

// hijacker keeps hold of the socket, because a WebSocket that is being closed cannot be hurried otherwise.
type hijacker struct {
	http.ResponseWriter
	socket net.Conn
	output output
}

// output keeps a failed write from the WebSocket, which would stop reading if it could not answer a ping.
type output struct {
	to      io.Writer
	failure atomic.Pointer[error]
}

func (o *output) Write(p []byte) (int, error) {
	if o.failure.Load() == nil {
		if _, err := o.to.Write(p); err != nil {
			o.failure.Store(&err)
		}
	}
	return len(p), nil
}

func (h *hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	h.socket, h.output.to = conn, conn
	if secure, ok := conn.(*tls.Conn); ok {
		h.socket = secure.NetConn()
	}
	return conn, bufio.NewReadWriter(buffered.Reader, bufio.NewWriter(&h.output)), nil
}

var errText = errors.New("this protocol's WebSocket messages must be binary")

// socketStream reads across messages, since a client may split or join its packets as it likes.
type socketStream struct {
	ws      *websocket.Conn
	output  *output
	text    bool
	message io.Reader
}

func (s *socketStream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if s.message == nil {
			kind, message, err := s.ws.Reader(context.Background())
			if err != nil {
				return 0, err
			} else if kind == websocket.MessageText && !s.text {
				return 0, errText
			}
			s.message = message
		}
		if n, err = s.message.Read(p); err == io.EOF { // a wrapped EOF is the socket's, not the message's
			s.message, err = nil, nil
		}
	}
	return n, err
}

func (s *socketStream) Write(p []byte) (int, error) {
	kind := websocket.MessageBinary
	if s.text && utf8.Valid(p) {
		kind = websocket.MessageText
	}
	if err := s.ws.Write(context.Background(), kind, p); err != nil {
		return 0, err
	} else if failure := s.output.failure.Load(); failure != nil {
		return 0, *failure
	}
	return len(p), nil
}

func (s *socketStream) Close() error { return s.ws.Close(websocket.StatusNormalClosure, "") }
