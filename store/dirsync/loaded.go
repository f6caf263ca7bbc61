package dirsync

import (
	"errors"
	"sync/atomic"
	"time"
)

// loadPatience is how long a first start waits for files that make no progress, as when the quorum is lost.
const loadPatience = 15 * time.Second

var errLoading = errors.New("this node is putting the files of its identities directory in force")

// firstLoad follows the proposals of a node's very first start.
type firstLoad struct {
	done  atomic.Bool
	moved atomic.Pointer[time.Time]
}

// Loaded returns an error while a very first start is still proposing the files that it found. Ask only once the
// cluster is ready, since the patience runs from the first call. It is cheap, and safe from any goroutine.
func (s *Syncer) Loaded() error {
	l := &s.firstLoad
	if l.done.Load() {
		return nil
	}
	if l.moved.CompareAndSwap(nil, new(time.Now())); time.Since(*l.moved.Load()) < loadPatience {
		return errLoading
	}
	l.done.Store(true)
	return nil
}

func (l *firstLoad) progress() {
	if !l.done.Load() && l.moved.Load() != nil {
		l.moved.Store(new(time.Now()))
	}
}

// noteLoaded is called after a pass. A file that cannot be read or committed is reported, and not waited for.
func (s *Syncer) noteLoaded() {
	busy := len(s.open) > 0 || s.lanes[smallLane].waiting() || s.lanes[largeLane].waiting()
	if s.started && s.caughtUp && !busy && (!s.journal.Adopting || s.blind || s.journal.failing) {
		s.firstLoad.done.Store(true)
	}
}
