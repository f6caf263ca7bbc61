package feedstatus

import (
	"sync"
	"time"
)

// silence tells when Stroom as a whole has stopped answering, so that no sender waits for it. One failure is not enough,
// since it may be about one feed, and old failures say nothing.
type silence struct {
	lasts time.Duration

	mu       sync.Mutex
	failures int // in a row
	failedAt time.Time
	probeAt  time.Time
}

// admit allows one call a second while Stroom is silent.
func (s *silence) admit(now time.Time) (silent, mayAsk bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failures < 2 || now.Sub(s.failedAt) > s.lasts {
		return false, true
	}
	if mayAsk = !now.Before(s.probeAt); mayAsk {
		s.probeAt = now.Add(time.Second)
	}
	return true, mayAsk
}

func (s *silence) failed(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.failedAt) > s.lasts {
		s.failures = 0
	}
	s.failures, s.failedAt = s.failures+1, now
}

func (s *silence) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures = 0
}
