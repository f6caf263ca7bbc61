package httpserver

import (
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/budget"
)

const (
	// headGrowth is how many times its size an HTTP/1 head of tiny fields takes once it is parsed.
	headGrowth = 24
	// A stranger's HTTP/2 connection is charged for what it has sent, up to the flow-control window, and for what that
	// could make as a block of headers.
	largestBlock  = 128 << 10
	receiveWindow = 1 << 20
	retryRoom     = 25 * time.Millisecond
	// usualHello is as much of a TLS handshake's first message as counts among a connection's fixed buffers.
	usualHello = 4 << 10
)

// account is what a Server knows of one connection: what it holds before a handler runs, and what it is waiting for.
// Its times are on the server's coarse clock.
type account struct {
	server *Server
	guest  budget.Guest

	current      atomic.Pointer[request] // of HTTP/1
	proven       atomic.Int32            // requests in flight that are
	known        atomic.Bool             // one has been
	hijacked     atomic.Bool
	slowed       atomic.Int32
	quietSince   atomic.Int64
	writingSince atomic.Int64

	mu          sync.Mutex
	streams     map[*request]struct{}
	served      bool
	multiplexed bool
	gone        bool
	unclaimed   int64 // bytes read that no request answers for
}

// charge accounts for n bytes that have been read and not yet parsed. It reports false if no room came in time.
func (c *conn) charge(n int) bool {
	if c.current.Load() != nil || c.hijacked.Load() {
		return true
	}
	if c.slowed.Load() > 0 {
		rest := time.Duration(c.slowed.Swap(0)) * refusalPause
		c.server.budget.Lobby.Renew(&c.guest, time.Now().Add(rest))
		time.Sleep(rest)
	}
	for waited := time.Duration(0); !c.hold(int64(n)); waited, n = waited+retryRoom, 0 {
		if waited >= budget.Wait {
			return false
		}
		time.Sleep(retryRoom)
	}
	return true
}

func (a *account) hold(more int64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.gone || a.multiplexed && a.known.Load() {
		return true
	}
	now, lobby := time.Now(), a.server.budget.Lobby
	if !a.multiplexed {
		a.unclaimed += more
		return a.unclaimed == 0 || lobby.Hold(&a.guest, a.unclaimed*headGrowth, now)
	}
	if a.unclaimed = min(a.unclaimed+more, receiveWindow); a.unclaimed == 0 {
		return true
	}
	lobby.Renew(&a.guest, now) // its streams go first
	return lobby.Hold(&a.guest, a.unclaimed+min(a.unclaimed*headGrowth, largestBlock), now)
}

// discharge takes off n bytes that were read, and have turned out to be no head.
func (a *account) discharge(n int64) {
	a.mu.Lock()
	if a.unclaimed = max(0, a.unclaimed-n); a.unclaimed == 0 {
		a.server.budget.Lobby.Leave(&a.guest)
	}
	a.mu.Unlock()
	a.hold(0) // it needs no more room than it has
}

// slowDown has a stranger's connection pay for a request that is large or found no room, with pauses in its reading.
func (a *account) slowDown(pauses int64) {
	if !a.known.Load() && a.slowed.Load() < int32(budget.Wait/refusalPause) {
		a.slowed.Add(int32(pauses))
	}
}

// Evict is for the lobby.
func (c *conn) Evict() { c.cut() }

// cut resets the connection, so that the system does not go on holding what the peer has not read.
func (c *conn) cut() {
	if tcp, ok := c.Conn.(interface{ SetLinger(seconds int) error }); ok {
		_ = tcp.SetLinger(0)
	}
	_ = c.Close()
}

// begin hands the bytes of a head over to their request.
func (a *account) begin(q *request, headSize int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.served = true; q.stream == nil {
		a.current.Store(q)
		a.unclaimed = 0
		a.server.budget.Lobby.Leave(&a.guest)
		return
	}
	if a.streams == nil {
		a.streams = map[*request]struct{}{}
	}
	const framing = 256 // about what a head has on the wire besides
	a.streams[q], a.multiplexed, a.unclaimed = struct{}{}, true, max(0, a.unclaimed-headSize-framing)
	if a.unclaimed == 0 {
		a.server.budget.Lobby.Leave(&a.guest)
	}
}

func (a *account) noteProven() {
	a.proven.Add(1)
	if !a.known.Load() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.known.Store(true)
		a.server.budget.Lobby.Leave(&a.guest)
	}
}

func (a *account) end(q *request) {
	a.quietSince.Store(a.server.clock.Load())
	if q.proven {
		a.proven.Add(-1)
	}
	if q.stream != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.streams, q)
	}
}

// running returns the HTTP/2 requests in flight, and the count of those of either version.
func (a *account) running() (streams []*request, count int) {
	if q := a.current.Load(); q != nil {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.ended {
			return nil, 0
		}
		return nil, 1
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Collect(maps.Keys(a.streams)), len(a.streams)
}

func (a *account) leave() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.gone = true
	a.server.budget.Lobby.Leave(&a.guest)
}

// noteState follows net/http's view of a connection.
func noteState(outer net.Conn, state http.ConnState) {
	switch c := connOf(outer); state {
	case http.StateIdle:
		c.current.Store(nil) // only now, since the rest of a body that net/http skips is no head
		c.mu.Lock()
		defer c.mu.Unlock()
		c.multiplexed = c.multiplexed || !c.served // only HTTP/2 is idle before its first request
	case http.StateHijacked: // its protocol has limits and deadlines of its own
		c.hijacked.Store(true)
		if q := c.current.Load(); q != nil {
			q.end()
		}
	default:
	}
}
