package dirsync

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"feedgate/fsm"
)

// memLog stands in for Raft alone: it orders commands and applies them with the real state machine.
type memLog struct {
	mu      sync.Mutex
	state   *fsm.State
	stores  []*memStore
	applied []fsm.Command
	calls   int
}

func newMemLog() *memLog { return &memLog{state: fsm.Empty()} }

// memStore is one node's view of a memLog.
type memStore struct {
	log *memLog

	state     *fsm.State
	changed   chan struct{}
	healed    chan struct{} // not nil while it is cut off
	lagging   bool          // its state moves only when it asks
	failWith  error         // what its proposals return, in place of being applied
	withheld  []string
	validated int
}

func (l *memLog) join() *memStore {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &memStore{log: l, state: l.state, changed: make(chan struct{})}
	l.stores = append(l.stores, s)
	return s
}

// locked runs f under the lock that guards the log and all its stores.
func (l *memLog) locked(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

func (l *memLog) commit(c fsm.Command) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var result fsm.Result
	c.Hash = fsm.Hash(c.Data)
	l.calls++
	if l.state, result = l.state.Apply(l.state.Index+1, c); result.Outcome == fsm.Applied {
		l.applied = append(l.applied, c)
	}
	for _, s := range l.stores {
		if s.healed == nil && !s.lagging {
			s.learn()
		}
	}
	return result.Outcome.Err()
}

func (s *memStore) learn() {
	if s.state != s.log.state {
		close(s.changed)
		s.state, s.changed = s.log.state, make(chan struct{})
	}
}

func (s *memStore) cutOff() { s.log.locked(func() { s.healed = make(chan struct{}) }) }

func (s *memStore) heal() {
	s.log.locked(func() {
		close(s.healed)
		s.healed = nil
		s.learn()
	})
}

func (s *memStore) State() (state *fsm.State) {
	s.log.locked(func() { state = s.state })
	return state
}

func (s *memStore) Changed() (changed <-chan struct{}) {
	s.log.locked(func() { changed = s.changed })
	return changed
}

func (s *memStore) CatchUp(ctx context.Context) error {
	var healed chan struct{}
	if s.log.locked(func() { healed = s.healed }); healed != nil {
		select {
		case <-healed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	s.log.locked(s.learn)
	return nil
}

func (s *memStore) Validate(_, _ string, data []byte) error {
	s.log.locked(func() { s.validated++ })
	if !json.Valid(data) {
		return fmt.Errorf("line %d: not JSON", 1+strings.Count(string(data), "\n"))
	}
	return nil
}

func (s *memStore) Loadable(name string) bool {
	return strings.HasSuffix(name, ".json") && !strings.HasPrefix(name, ".") && !strings.Contains(name, "/")
}

func (s *memStore) Put(ctx context.Context, name string, data []byte, modTime time.Time, prev uint64, by string) error {
	return s.propose(ctx, fsm.Command{Op: fsm.PutFile, Name: name, Data: data, ModTime: modTime, Prev: prev, Origin: fsm.Origin{By: by}})
}

func (s *memStore) Delete(ctx context.Context, name string, prev uint64, by string) error {
	return s.propose(ctx, fsm.Command{Op: fsm.DeleteFile, Name: name, Prev: prev, Origin: fsm.Origin{By: by}})
}

var errOutcomeUnknown = errors.New("the leader was lost")

func (s *memStore) propose(ctx context.Context, c fsm.Command) error {
	if err := s.CatchUp(ctx); err != nil {
		return err
	}
	var err error
	if s.log.locked(func() { err = s.failWith }); err != nil {
		s.log.locked(func() { s.log.calls++ })
		return err
	}
	err = s.log.commit(c)
	s.log.locked(s.learn)
	return err
}

func (s *memStore) Withhold(names []string) { s.log.locked(func() { s.withheld = names }) }

// inForce returns the text that this node would authenticate by, or "".
func (s *memStore) inForce(name string) (text string) {
	s.log.locked(func() {
		if e := s.state.File(name); e != nil && !slices.Contains(s.withheld, name) {
			text = string(e.Data)
		}
	})
	return text
}
