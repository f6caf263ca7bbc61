package httpserver

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// stream is an HTTP/2 request's writer. It shows the sweep what the connection's deadlines cannot: a body that does
// not come, and a reply that flow control holds up.
type stream struct {
	http.ResponseWriter
	server *Server
	began  int64
	body   streamBody

	timesBody    atomic.Bool // the handler has set no read deadline of its own
	deadlineSet  atomic.Bool
	writingSince atomic.Int64
}

// streamBody shows whether the handler is waiting for the peer. A deadline that has passed on a stream cannot be lifted,
// so it must not pass while the handler is busy with something else, such as a slow hash.
type streamBody struct {
	io.ReadCloser
	reading atomic.Bool
}

func (b *streamBody) Read(p []byte) (int, error) {
	b.reading.Store(true)
	defer b.reading.Store(false)
	return b.ReadCloser.Read(p)
}

var longAgo = time.Unix(1, 0)

func (s *stream) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s *stream) Write(p []byte) (int, error) {
	return s.server.writeTimed(s.ResponseWriter, p, &s.writingSince)
}

func (s *stream) Flush() { _ = s.FlushError() }

func (s *stream) FlushError() error {
	s.writingSince.Store(s.server.clock.Load())
	defer s.writingSince.Store(0)
	return http.NewResponseController(s.ResponseWriter).Flush()
}

func (s *stream) SetReadDeadline(t time.Time) error {
	s.timesBody.Store(false)
	if wasSet := s.deadlineSet.Swap(!t.IsZero()); !wasSet && t.IsZero() {
		return nil
	}
	return http.NewResponseController(s.ResponseWriter).SetReadDeadline(t)
}

// reset ends the stream, which cancels its context. The handler must not have returned.
func (s *stream) reset() {
	_ = http.NewResponseController(s.ResponseWriter).SetWriteDeadline(longAgo)
}
