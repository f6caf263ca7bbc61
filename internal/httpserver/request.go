package httpserver

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"feedgate/internal/budget"
)

const (
	// What a request is charged: a fixed part for its goroutine and buffers, and its head, which handlers copy.
	requestCost = 48 << 10
	byteCost    = 4
	fieldCost   = 128
	largeCost   = 2 * requestCost
	// UnprovenBuffer is how much of a body a handler may hold in memory before it calls Proven.
	UnprovenBuffer = 64 << 10

	// flushOneIn is how many small replies to proven HTTP/2 senders go for each that is waited for.
	flushOneIn = 16
	// evictionTime is how long an evicted stream may take to end, before its whole connection is cut.
	evictionTime = time.Second
	refusalPause = 5 * time.Millisecond
)

// request accounts for one request while its handler runs. It begins in the lobby, and moves out once it is proven.
type request struct {
	conn   *conn
	stream *stream // nil for HTTP/1
	guest  budget.Guest
	cost   int64

	mu     sync.Mutex
	proven bool
	payer  Payer
	holder string
	ended  bool
}

type requestKey struct{}

// requestOf returns nil for a request that no Server is serving.
func requestOf(r *http.Request) *request {
	if r.ProtoMajor > 1 {
		q, _ := r.Context().Value(requestKey{}).(*request)
		return q
	}
	if c, ok := r.Context().Value(connKey{}).(*conn); ok {
		return c.current.Load()
	}
	return nil
}

// Proven says that r's credential holds, and charges the request to holder. Until then it may be cut off to make room
// for others. The error is budget.ErrFull.
func Proven(r *http.Request, holder string) error {
	if q := requestOf(r); q != nil {
		return q.prove(r.Context(), q.conn.server.budget.Proven, holder)
	}
	return nil
}

// Payer is the budget's share for proven senders, or a part of it.
type Payer interface {
	Take(ctx context.Context, holder string, n int64) error
	Give(holder string, n int64)
}

// ProvenIn is Proven for a protocol whose senders must together keep within a part of the budget. The error is part's.
func ProvenIn(r *http.Request, part Payer, holder string) error {
	if q := requestOf(r); q != nil {
		return q.prove(r.Context(), part, holder)
	}
	return nil
}

func (q *request) prove(ctx context.Context, payer Payer, holder string) error {
	if q.isProven() {
		return nil
	}
	if err := payer.Take(ctx, holder, q.cost); err != nil {
		return err
	}
	q.conn.server.budget.Lobby.Leave(&q.guest)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.ended || q.proven {
		payer.Give(holder, q.cost)
		return nil
	}
	q.proven, q.payer, q.holder = true, payer, holder
	q.conn.noteProven()
	return nil
}

// Moved says that another UnprovenBuffer bytes of r's body have been read. Its connection is charged for them no longer,
// and requests which only wait are cut off before it.
func Moved(r *http.Request) {
	if q := requestOf(r); q != nil {
		q.conn.discharge(UnprovenBuffer)
		q.conn.server.budget.Lobby.Renew(&q.guest, time.Now())
		q.conn.quietSince.Store(q.conn.server.clock.Load())
	}
}

func (q *request) isProven() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.proven
}

// headSize returns the bytes of r's head, and how many headers and query parameters it has.
func headSize(r *http.Request) (size, fields int64) {
	size, fields = int64(len(r.RequestURI)+len(r.Host)), int64(strings.Count(r.URL.RawQuery, "&")+len(r.Trailer))
	for name, values := range r.Header {
		for _, value := range values {
			size, fields = size+int64(len(name)+len(value)), fields+1
		}
	}
	return size, fields
}

func (s *Server) serveRequest(w http.ResponseWriter, r *http.Request) {
	s.handling.Add(1)
	defer s.handling.Add(-1)
	c, now := r.Context().Value(connKey{}).(*conn), time.Now()
	size, fields := headSize(r)
	q := &request{conn: c, cost: requestCost + size*byteCost + fields*fieldCost}
	q.guest.Holder = q
	if r.ProtoMajor > 1 {
		q.stream = &stream{ResponseWriter: w, server: s, began: s.clock.Load()}
		q.stream.timesBody.Store(r.ContentLength != 0)
		w, r = q.stream, r.WithContext(context.WithValue(r.Context(), requestKey{}, q))
		if r.ContentLength != 0 {
			q.stream.body.ReadCloser, r.Body = r.Body, &q.stream.body
		}
	} else if r.ContentLength != 0 {
		// This also bounds net/http's own wait for a body that the handler left unread.
		_ = c.SetReadDeadline(now.Add(s.config.HeaderTimeout.Std()))
	}
	c.begin(q, size)
	defer q.end()
	if q.isLarge() { // or a flood of them would take the processors
		c.slowDown(q.cost / largeCost)
	}

	buffer := int64(UnprovenBuffer)
	if r.ContentLength >= 0 {
		buffer = min(buffer, r.ContentLength)
	}
	switch {
	case !q.enter(q.cost+buffer, now):
		c.slowDown(1)
		s.refuseForMemory(w)
	case r.Method == http.MethodOptions && r.RequestURI == "*":
		w.Header().Set("Content-Length", "0")
	default:
		s.handler.ServeHTTP(w, r)
	}
	// net/http sends the end of a reply after the handler has returned, where a peer could hold it up unaccounted.
	// Waiting costs a frame, so of the replies that matter least a sample is enough to find such a peer.
	if q.stream != nil && (!q.isProven() || q.isLarge() || rand.N(flushOneIn) == 0) {
		q.stream.Flush()
	}
}

func (q *request) isLarge() bool { return q.cost > largeCost }

// enter takes a place in the lobby. The head is in memory already, so only one that maxConnections bounds may wait.
func (q *request) enter(size int64, now time.Time) bool {
	for began := now; !q.conn.server.budget.Lobby.Hold(&q.guest, size, now); now = time.Now() {
		if q.stream != nil || q.isLarge() || now.Sub(began) >= budget.Wait {
			return false
		}
		time.Sleep(retryRoom)
	}
	return true
}

// refuseForMemory sends no body, which a peer could hold up.
func (s *Server) refuseForMemory(w http.ResponseWriter) {
	s.noise.warn("request refused: raise requestMemory if this load is real")
	maps.Copy(w.Header(), s.busyHeader())
	w.Header().Set("Content-Length", "0")
	w.WriteHeader(http.StatusServiceUnavailable)
}

func (q *request) end() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.ended {
		return
	}
	q.ended = true
	q.conn.end(q)
	if q.proven {
		q.payer.Give(q.holder, q.cost)
	} else {
		q.conn.server.budget.Lobby.Leave(&q.guest)
	}
}

// Evict ends the request, and with it an HTTP/1 connection.
func (q *request) Evict() {
	if q.stream != nil {
		time.AfterFunc(evictionTime, q.cutIfUnproven)
		q.conn.slowDown(1)
		q.mu.Lock()
		defer q.mu.Unlock()
		if !q.ended && !q.proven {
			q.stream.reset()
		}
		return
	}
	q.cutIfUnproven()
}

func (q *request) cutIfUnproven() {
	// A reset that waits behind a blocked write holds q.mu, so the lock is not waited for.
	if q.mu.TryLock() {
		defer q.mu.Unlock()
		if q.ended || q.proven {
			return
		}
	}
	q.conn.cut()
}
