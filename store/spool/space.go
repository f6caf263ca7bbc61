package spool

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/units"
)

// freeSpaceAge is how long a measurement of the disk is believed. Our own writes are subtracted meanwhile.
const freeSpaceAge = 100 * time.Millisecond

// space enforces the spool limit and the free-space floor.
type space struct {
	config  Config
	measure func() (int64, error)
	spare   atomic.Int64 // bytes of other nodes' copies that would be deleted to make room

	mu       sync.Mutex
	used     int64
	free     int64
	measured time.Time
}

func (s *space) refresh() {
	if time.Since(s.measured) < freeSpaceAge {
		return
	}
	free, err := s.measure()
	if err != nil {
		free = math.MaxInt64 // a file system that cannot tell still fails its writes
	}
	s.free, s.measured = free, time.Now()
}

// refusal returns why there is no room for n more bytes, or with n = 0, for any. The caller holds mu.
func (s *space) refusal(n int64) error {
	s.refresh()
	n = max(n, 1)
	switch limit := int64(s.config.MaxSize); {
	case n > limit:
		return fmt.Errorf("%w: the upload alone is larger than spool.maxSize (%s)", ErrFull, s.config.MaxSize)
	case n > limit-s.used:
		return fmt.Errorf("%w: undelivered data has reached spool.maxSize (%s)", ErrFull, s.config.MaxSize)
	case s.free-n < int64(s.config.MinFreeSpace)-s.spare.Load():
		return fmt.Errorf("%w: free disk space has reached spool.minFreeSpace (%s)", ErrFull, s.config.MinFreeSpace)
	}
	return nil
}

func (s *space) check(n int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal(n)
}

// take counts n bytes if there is room for need bytes. Small uploads need none but the first byte, so the last one
// crosses the line: a spool that refuses them then also says that it is not accepting.
func (s *space) take(n, need int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refusal(need); err != nil {
		return err
	}
	s.used, s.free = s.used+n, s.free-n
	return nil
}

func (s *space) add(n int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.used += n; n < 0 {
		s.measured = time.Time{}
	}
}

// forget has the disk measured again, after something that was not counted has been deleted.
func (s *space) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.measured = time.Time{}
}

func (s *space) roomToMove(n int64) error {
	if _, free := s.read(); free-n < int64(s.config.MinFreeSpace)/2 {
		return fmt.Errorf("%w: no room on the disk for a copy of %s", ErrFull, units.Size(n))
	}
	return nil
}

// hasRoomFor reports whether the disk could take n more bytes and stay above the floor.
func (s *space) hasRoomFor(n int64) bool {
	_, free := s.read()
	return free-n > int64(s.config.MinFreeSpace)
}

func (s *space) read() (used, free int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refresh()
	return s.used, s.free
}

// room returns how many more bytes would be taken.
func (s *space) room() int64 {
	used, free := s.read()
	return max(0, min(int64(s.config.MaxSize)-used, free-int64(s.config.MinFreeSpace)))
}
