// Package applied runs the state machine under Raft and keeps its state on disk.
//
// Raft replays its log only once there is a leader, so a node that restarts alone would otherwise come up with an
// old state, in which revoked identities work again. A change is on disk before anyone on this node can see it.
package applied

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"feedgate/fsm"
)

// Watcher is told of each new state before it is published. keys is nil when any entry may have changed.
type Watcher func(state *fsm.State, keys []string)

// Machine is a raft.BatchingFSM. Entries and snapshots that it already holds are skipped.
type Machine struct {
	logger  *slog.Logger
	current atomic.Pointer[published]
	halted  context.Context
	halt    context.CancelCauseFunc

	mu       sync.Mutex // orders changes
	disk     *disk
	watchers []Watcher
}

type published struct {
	state    *fsm.State
	replaced chan struct{}
}

// Open loads the state that was last applied in dir.
func Open(dir string, logger *slog.Logger) (*Machine, error) {
	d, state, err := openDisk(dir)
	if err != nil {
		return nil, err
	}
	m := &Machine{logger: logger, disk: d}
	m.halted, m.halt = context.WithCancelCause(context.Background())
	m.current.Store(&published{state, make(chan struct{})})
	return m, nil
}

// Close releases the file. Raft must have stopped.
func (m *Machine) Close() error { return m.disk.db.Close() }

// State returns the latest applied state.
func (m *Machine) State() *fsm.State { return m.current.Load().state }

// Changed returns a channel that is closed when State next changes.
func (m *Machine) Changed() <-chan struct{} { return m.current.Load().replaced }

// Halted ends, with the reason as its cause, if the log holds a command that this release cannot apply.
// Skipping one could skip a revocation, so the node must stop.
func (m *Machine) Halted() context.Context { return m.halted }

// Watch calls w with the current state now, and with each later one.
func (m *Machine) Watch(w Watcher) {
	m.mu.Lock()
	defer m.mu.Unlock()
	w(m.State(), nil)
	m.watchers = append(m.watchers, w)
}

// Await returns once the command at index has been applied here.
func (m *Machine) Await(ctx context.Context, index uint64) error {
	for {
		now := m.current.Load()
		if now.state.Index >= index {
			return nil
		}
		select {
		case <-now.replaced:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Trusted reports whether the state that was loaded from disk may be served without hearing from a leader.
func (m *Machine) Trusted() bool { return m.disk.trustedAtOpen }

// CaughtUp records that the state is current, after first repairing the disk's copy if a write had failed.
func (m *Machine) CaughtUp() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.disk.trust(m.State())
}

// Apply implements raft.FSM.
func (m *Machine) Apply(entry *raft.Log) any { return m.ApplyBatch([]*raft.Log{entry})[0] }

// ApplyBatch answers each new command with its fsm.Outcome.
func (m *Machine) ApplyBatch(entries []*raft.Log) []any {
	m.mu.Lock()
	defer m.mu.Unlock()
	state, replies, keys := m.State(), make([]any, len(entries)), []string{}
	for i, entry := range entries {
		if entry.Type != raft.LogCommand || entry.Index <= state.Index || m.halted.Err() != nil {
			continue
		}
		command, err := fsm.DecodeCommand(entry.Data)
		if err != nil {
			m.halt(err)
			continue
		}
		var result fsm.Result
		state, result = state.Apply(entry.Index, command)
		replies[i], keys = result.Outcome, append(keys, result.Keys...)
	}
	if state != m.State() {
		m.publish(state, keys)
	}
	return replies
}

func (m *Machine) publish(state *fsm.State, keys []string) {
	if err := m.disk.save(state, keys); err != nil {
		// A revocation must take effect even on a full disk.
		m.logger.Error("applied state not saved; after a restart this node will wait for the cluster before it serves", "err", err)
	}
	for _, watch := range m.watchers {
		watch(state, keys)
	}
	close(m.current.Swap(&published{state, make(chan struct{})}).replaced)
}

// Restore implements raft.FSM.
func (m *Machine) Restore(r io.ReadCloser) error {
	state, err := fsm.ReadSnapshot(r)
	if errors.Is(err, fsm.ErrNewerFormat) {
		m.halt(err)
	}
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if state.Index > m.State().Index {
		m.publish(state, nil)
	}
	return nil
}

// Snapshot implements raft.FSM.
func (m *Machine) Snapshot() (raft.FSMSnapshot, error) {
	return Snapshot{m.State()}, context.Cause(m.halted)
}

// Snapshot is a state as a raft.FSMSnapshot.
type Snapshot struct{ State *fsm.State }

// Persist writes the state and closes sink.
func (s Snapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.State.WriteSnapshot(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

// Release has nothing to free.
func (Snapshot) Release() {}
