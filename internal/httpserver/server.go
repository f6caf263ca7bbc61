// Package httpserver serves a listener over HTTP/1 and HTTP/2, with limits, TLS files that reload, and a clean stop.
//
// Every wait for a peer has a deadline, and every request is charged to the node's memory budget. A body must come
// within headerTimeout, unless its handler sets a read deadline of its own, or lifts it and watches the body itself.
// A handler calls Proven once it knows the sender.
package httpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/budget"
	"feedgate/internal/relay"

	"golang.org/x/time/rate"
)

// unwindTime is how long handlers get to return after their connections were closed under them.
const unwindTime = 5 * time.Second

// largestFrame bounds the buffer that each HTTP/2 connection keeps for reading.
const largestFrame = 16 << 10

// Server serves one handler.
type Server struct {
	config   Config
	handler  http.Handler
	logger   *slog.Logger
	noise    *boundedLog
	relays   *relay.Policy
	tls      *tlsFiles // nil for plain HTTP
	budget   *budget.Budget
	clock    atomic.Int64 // coarse nanoseconds since Serve began, and never zero
	refused  atomic.Uint64
	handling atomic.Int64

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// Stats counts a Server's connections.
type Stats struct {
	Open    int64  // now
	Refused uint64 // ever, for being over maxConnections
}

// New checks the settings and loads the TLS files. If handler has a method BusyHeader() http.Header, those headers
// go with the 503 that a connection over the limit gets.
func New(c Config, handler http.Handler, memory *budget.Budget, logger *slog.Logger) (*Server, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	s := &Server{config: c, handler: handler, budget: memory, logger: logger, conns: map[*conn]struct{}{}}
	s.clock.Store(1)
	s.noise = newBoundedLog(logger)
	s.relays = c.RelayPolicy(logger)
	if c.TLSCert != "" {
		var err error
		if s.tls, err = loadTLSFiles(c, logger); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Stats returns the current counts.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{Open: int64(len(s.conns)), Refused: s.refused.Load()}
}

// Serve answers on l until ctx ends, and closes l. Requests in flight then get shutdownGrace to finish before they
// are cut off. It returns nil unless the listener failed.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	requests, cancelRequests := context.WithCancel(context.WithoutCancel(ctx))
	var sweeper sync.WaitGroup
	defer sweeper.Wait()
	defer cancelRequests()
	sweeper.Go(func() { s.sweep(requests) })
	server := s.httpServer(requests)

	limited := s.limit(l)
	defer limited.refusing.Wait()
	l = limited
	if s.tls != nil {
		l = tls.NewListener(l, &tls.Config{GetConfigForClient: s.answerHello})
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(l) }()

	select {
	case err := <-served:
		s.stop(server, cancelRequests)
		return fmt.Errorf("serve %s: %w", l.Addr(), err)
	case <-ctx.Done():
		s.stop(server, cancelRequests)
		if err := <-served; !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serve %s: %w", l.Addr(), err)
		}
		return nil
	}
}

func (s *Server) answerHello(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	connOf(hello.Conn).discharge(usualHello)
	return s.tls.current(), nil
}

func (s *Server) httpServer(base context.Context) *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler:           http.HandlerFunc(s.serveRequest),
		Protocols:         &protocols,
		MaxHeaderBytes:    int(s.config.MaxHeaderSize),
		ReadHeaderTimeout: s.config.HeaderTimeout.Std(),
		IdleTimeout:       s.config.IdleTimeout.Std(),
		HTTP2:             &http.HTTP2Config{MaxReadFrameSize: largestFrame, MaxReceiveBufferPerConnection: receiveWindow},
		BaseContext:       func(net.Listener) context.Context { return base },
		ConnContext:       withConn,
		ConnState:         noteState,
		ErrorLog:          log.New(s.noise, "", 0),

		DisableGeneralOptionsHandler: true, // it would wait for a body without a deadline
	}
}

// stop returns once no handler runs, so that the caller may close what handlers use.
func (s *Server) stop(server *http.Server, cancelRequests func()) {
	grace, cancel := context.WithTimeout(context.Background(), s.config.ShutdownGrace.Std())
	defer cancel()
	if server.Shutdown(grace) != nil {
		s.logger.Warn("cutting off requests that outlasted shutdownGrace", "requests", s.handling.Load())
		_ = server.Close()
	}
	cancelRequests()
	for end := time.Now().Add(unwindTime); s.handling.Load() > 0 && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
}

// boundedLog takes the complaints that any stranger can cause, such as failed handshakes.
type boundedLog struct {
	logger  *slog.Logger
	limit   *rate.Limiter
	skipped atomic.Int64
}

func newBoundedLog(logger *slog.Logger) *boundedLog {
	return &boundedLog{logger: logger, limit: rate.NewLimiter(1, 20)}
}

// RelayPolicy returns what a listener with these settings does about the PROXY protocol.
func (c Config) RelayPolicy(logger *slog.Logger) *relay.Policy {
	return &relay.Policy{Allowed: c.Relays, Wait: c.HeaderTimeout.Std(), Warn: newBoundedLog(logger).warn}
}

func (b *boundedLog) warn(message string, args ...any) {
	if !b.limit.Allow() {
		b.skipped.Add(1)
		return
	}
	if skipped := b.skipped.Swap(0); skipped > 0 {
		args = append(args, "linesSkipped", skipped)
	}
	b.logger.Warn(message, args...)
}

// Write takes one line of net/http's error log.
func (b *boundedLog) Write(line []byte) (int, error) {
	const longest = 8 << 10 // room for a panic's stack
	text := strings.TrimSpace(string(line[:min(len(line), longest)]))
	if strings.Contains(text, "TLS handshake error") && strings.HasSuffix(text, ": EOF") {
		return len(line), nil // a load balancer's TCP check
	}
	b.warn("HTTP server error", "err", text)
	return len(line), nil
}
