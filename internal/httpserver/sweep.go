package httpserver

import (
	"context"
	"io"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/internal/pause"
)

const (
	// writePiece is how much of a reply a peer must take within idleTimeout.
	writePiece = 64 << 10
	// safeTime is how long a quiet connection keeps its place when another wants it.
	safeTime = 2 * time.Second
)

// sweep advances the server's coarse clock, and ends what has waited for its peer too long, until ctx ends.
// One sweep for all costs a request less than timers of its own would.
func (s *Server) sweep(ctx context.Context) {
	header, idle := s.config.HeaderTimeout.Std(), s.config.IdleTimeout.Std()
	tick := min(max(min(header, idle)/4, 10*time.Millisecond), 500*time.Millisecond)
	for began := time.Now(); pause.For(ctx, tick, nil); {
		now := 1 + int64(time.Since(began))
		s.clock.Store(now)
		past := func(since int64, limit time.Duration) bool { return since > 0 && time.Duration(now-since) > limit+tick }
		for _, c := range s.connections() {
			if c.hijacked.Load() {
				continue
			}
			streams, running := c.running()
			stuck := past(c.writingSince.Load(), idle) || running == 0 && past(c.quietSince.Load(), idle+header)
			for _, q := range streams {
				if since := q.stream.writingSince.Load(); past(since, idle) {
					// Proven requests on the connection, which a balancer may share out, go only if a reset does not help.
					stuck = stuck || c.proven.Load() == 0 || past(since, idle+header)
					go q.endReply()
				}
				if past(q.stream.began, header) && q.stream.timesBody.Load() && q.stream.body.reading.Load() {
					q.endBody()
				}
			}
			if stuck {
				c.cut()
			}
		}
	}
}

// endBody fails the reads of a body that has not all come.
func (q *request) endBody() {
	if !q.mu.TryLock() { // the next sweep will do
		return
	}
	defer q.mu.Unlock()
	if !q.ended {
		_ = q.stream.SetReadDeadline(longAgo)
	}
}

// endReply resets the stream, which may wait behind a blocked write until the connection is cut.
func (q *request) endReply() {
	if !q.mu.TryLock() { // the next sweep will do
		return
	}
	defer q.mu.Unlock()
	if !q.ended {
		q.stream.reset()
	}
}

// writeTimed keeps in since when the piece in hand was begun, and zero once it has returned.
func (s *Server) writeTimed(w io.Writer, p []byte, since *atomic.Int64) (written int, err error) {
	defer since.Store(0)
	for {
		since.Store(s.clock.Load())
		n, err := w.Write(p[written:min(len(p), written+writePiece)])
		if written += n; err != nil || written == len(p) {
			return written, err
		}
	}
}

func (s *Server) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

// makeRoom cuts the connection that has least claim to its place, and reports whether there was one. That is the
// longest quiet among strangers' connections, or else among those with no proven request in flight.
func (s *Server) makeRoom() bool {
	var victim *conn
	var victimKnown bool
	safe := s.clock.Load() - int64(safeTime)
	s.mu.Lock()
	for c := range s.conns {
		known, since := c.known.Load(), c.quietSince.Load()
		switch {
		case since > safe, c.proven.Load() > 0, c.hijacked.Load():
		case victim == nil, victimKnown && !known, victimKnown == known && since < victim.quietSince.Load():
			victim, victimKnown = c, known
		}
	}
	s.mu.Unlock()
	if victim != nil {
		victim.cut()
	}
	return victim != nil
}
