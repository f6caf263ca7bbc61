package receive

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"time"
)

// stallChecks is the least number of looks that make up the idle time, and so how exact it is.
const stallChecks = 8

var errStalled = errors.New("the sender stalled")

// stallWatch cuts off a read that has waited for the whole idle time, or that check objects to. A deadline per read
// would cost timer work on every request; this timer is shared by the requests that reuse the watch, and is set at
// most once between looks.
type stallWatch struct {
	idle  time.Duration
	check func() error // or nil; it is never called outside read

	mu      sync.Mutex
	writer  http.ResponseWriter // of the request in hand; used only while reading is true
	timer   *time.Timer
	armed   bool
	reading bool
	due     bool          // a look came between reads
	waited  time.Duration // in this read
	cause   error
}

func (s *stallWatch) read(r io.Reader, p []byte) (int, error) {
	if err := s.begin(); err != nil {
		return 0, err
	}
	n, err := r.Read(p)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reading = false; s.cause != nil {
		return 0, s.cause
	}
	return n, err
}

func (s *stallWatch) begin() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cause = nil; s.due && s.check != nil {
		s.cause = s.check()
	}
	s.reading, s.due, s.waited = s.cause == nil, false, 0
	if !s.armed {
		s.arm()
	}
	return s.cause
}

func (s *stallWatch) interval() time.Duration { return min(s.idle/stallChecks, time.Second) }

func (s *stallWatch) arm() {
	if s.armed = true; s.timer == nil {
		s.timer = time.AfterFunc(s.interval(), s.look)
	} else {
		s.timer.Reset(s.interval())
	}
}

func (s *stallWatch) look() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.armed, s.due = false, !s.reading; s.due {
		return
	}
	if s.waited += s.interval(); s.waited > s.idle {
		s.cause = errStalled
	} else if s.check != nil {
		s.cause = s.check()
	}
	if s.cause == nil {
		s.arm()
		return
	}
	_ = http.NewResponseController(s.writer).SetReadDeadline(time.Unix(1, 0))
}
