package httpserver

import (
	"bufio"
	"crypto/tls"
	"io"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// maxRefusing bounds the connections that are being told 503. Beyond it they are closed unanswered.
	maxRefusing = 256
	refusalTime = 2 * time.Second
	busyText    = "too many open connections (maxConnections): send again shortly\n"
)

// limitListener hands out at most maxConnections at a time, and answers the rest itself.
type limitListener struct {
	net.Listener
	server   *Server
	slots    chan struct{}
	refusing sync.WaitGroup
}

func (s *Server) limit(l net.Listener) *limitListener {
	return &limitListener{Listener: l, server: s, slots: make(chan struct{}, maxRefusing)}
}

func (l *limitListener) Accept() (net.Conn, error) {
	s := l.server
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if s.Stats().Open < int64(s.config.MaxConnections) || s.makeRoom() {
			return s.newConn(accepted), nil
		}
		s.refused.Add(1)
		s.noise.warn("connection refused: raise maxConnections if this load is real", "peer", accepted.RemoteAddr().String())
		select {
		case l.slots <- struct{}{}:
			l.refusing.Go(func() {
				s.refuse(s.relays.Wrap(accepted))
				<-l.slots
			})
		default:
			_ = accepted.Close()
		}
	}
}

// refuse answers one request with 503. It reads on afterwards, since closing on unread data would reset the
// connection and lose the answer.
func (s *Server) refuse(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(refusalTime))
	if s.tls != nil {
		config := s.tls.current().Clone()
		config.NextProtos = []string{"http/1.1"}
		conn = tls.Server(conn, config)
	}
	// Only the method is kept: parsing the head would take memory that nothing accounts for.
	line := make([]byte, len("HEAD "))
	if _, err := io.ReadFull(conn, line); err != nil {
		return
	}
	request := &http.Request{Method: strings.TrimSpace(string(line))}
	reply := http.Response{
		StatusCode: http.StatusServiceUnavailable, ProtoMajor: 1, ProtoMinor: 1, Close: true, Request: request,
		Header: s.busyHeader(), ContentLength: int64(len(busyText)), Body: io.NopCloser(strings.NewReader(busyText)),
	}
	out := bufio.NewWriter(conn)
	if reply.Write(out) == nil && out.Flush() == nil && closeWrite(conn) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

func (s *Server) busyHeader() http.Header {
	header := http.Header{"Retry-After": {"1"}, "Content-Type": {"text/plain; charset=utf-8"}}
	if h, ok := s.handler.(interface{ BusyHeader() http.Header }); ok {
		maps.Copy(header, h.BusyHeader())
	}
	return header
}
