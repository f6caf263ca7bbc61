// Package budget bounds the bytes that requests in flight hold, so that no sender can take what the others need.
package budget

import (
	"context"
	"errors"
	"sync"
	"time"
)

// Wait is how long Take waits for room.
const Wait = time.Second

// ErrFull means that there was no room. Answer it with 503 and Retry-After.
var ErrFull = errors.New("this node has no memory to spare for the request (requestMemory): send again shortly")

// Budget is a node's memory for requests in flight. Its parts never borrow from each other.
type Budget struct {
	// Proven is for senders whose credential holds. Name the holder by its owner or user.
	Proven *Share
	// Lobby is for HTTP connections, heads and short bodies whose credential has not been judged.
	Lobby *Lobby
	// Unproven is for anything else that must be held before then. Name the holder by its address.
	Unproven *Share
}

// New divides total bytes: an eighth for the lobby, a sixteenth for Unproven, and the rest for proven senders.
func New(total int64) *Budget {
	return &Budget{Proven: NewShare(total - total/8 - total/16), Lobby: NewLobby(total / 8), Unproven: NewShare(total / 16)}
}

// Share is a number of bytes that holders take and give back. No holder gets more than half of them, and the
// last eighth goes only to holders that leave as much free as they have, so a few cannot take it all.
// It is safe for concurrent use.
type Share struct {
	size int64

	mu      sync.Mutex
	used    int64
	held    map[string]int64
	freed   chan struct{} // closed at the next Give; nil while nobody waits
	refused uint64
}

// NewShare returns size bytes that are all free.
func NewShare(size int64) *Share { return &Share{size: size, held: map[string]int64{}} }

// Most returns the most that one holder can have.
func (s *Share) Most() int64 { return s.size / 2 }

// Take charges n bytes to holder. It waits for room for up to Wait, or until ctx ends, and then returns ErrFull.
func (s *Share) Take(ctx context.Context, holder string, n int64) error {
	freed := s.takeOrWatch(holder, n)
	if freed == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, Wait)
	defer cancel()
	for n <= s.Most() && ctx.Err() == nil {
		select {
		case <-freed:
			if freed = s.takeOrWatch(holder, n); freed == nil {
				return nil
			}
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refused++
	return ErrFull
}

// TryTake is Take without the wait. It reports whether there was room.
func (s *Share) TryTake(holder string, n int64) bool { return s.takeOrWatch(holder, n) == nil }

// takeOrWatch returns nil if it took the bytes, and otherwise a channel that closes when some are given back.
func (s *Share) takeOrWatch(holder string, n int64) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	held, left := s.held[holder]+n, s.size-s.used-n
	if held <= s.Most() && left >= min(held, s.size/8) {
		if n > 0 {
			s.used += n
			s.held[holder] = held
		}
		return nil
	}
	if s.freed == nil {
		s.freed = make(chan struct{})
	}
	return s.freed
}

// Give returns n bytes that holder took.
func (s *Share) Give(holder string, n int64) {
	if n <= 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= n
	if s.held[holder] -= n; s.held[holder] == 0 {
		delete(s.held, holder)
	}
	if s.freed != nil {
		close(s.freed)
		s.freed = nil
	}
}

// Stats describes a Share.
type Stats struct {
	Size, Used int64
	Refused    uint64 // takes that failed, ever
}

// Stats returns the current figures.
func (s *Share) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{Size: s.size, Used: s.used, Refused: s.refused}
}
