// Package store holds the replicated files, and the view of them from which senders are authenticated.
//
// A change is in the view before it is in State, so whoever has seen a revocation applied on a node can rely on it.
package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/internal/release"
	"feedgate/store/identity"
)

// ErrInvalid marks a file that was refused before anything was proposed.
var ErrInvalid = errors.New("the file is refused")

// Store reads from this node's memory and writes through the cluster.
type Store struct {
	node   *cluster.Node
	parser *parser
	loaded *loader
	// staging lets one large file through at a time, which keeps a node within the state's bound on staged uploads.
	staging chan struct{}
}

// New builds the view from the node's state, and keeps it in step.
func New(node *cluster.Node, options identity.Options, logger *slog.Logger) *Store {
	p := &parser{options: options}
	s := &Store{node: node, parser: p, loaded: newLoader(p, logger), staging: make(chan struct{}, 1)}
	node.Watch(s.loaded.follow)
	return s
}

// View returns the identities in force on this node. It never blocks.
func (s *Store) View() *identity.View { return s.loaded.view.Load() }

// State returns this node's applied state.
func (s *Store) State() *fsm.State { return s.node.State() }

// Changed returns a channel that is closed when State next changes. Take it before reading State.
func (s *Store) Changed() <-chan struct{} { return s.node.Changed() }

// CatchUp returns once State holds all that was committed before the call. It needs a quorum.
func (s *Store) CatchUp(ctx context.Context) error { return s.node.CatchUp(ctx) }

// Withhold sets the files that are out of force on this node whatever State says: those that were deleted here, and
// whose deletion is not committed yet.
func (s *Store) Withhold(names []string) { s.loaded.withhold(names) }

// Unloadable returns, by name, why replicated files are not in force on this node, as when a newer release wrote them.
func (s *Store) Unloadable() map[string]string { return s.loaded.failures() }

// Loadable reports whether a file of this name is one that is replicated.
func (s *Store) Loadable(name string) bool { return identity.Loadable(name) }

// Validate returns why a file cannot be replicated, or nil. hash is fsm.Hash of data.
func (s *Store) Validate(name, hash string, data []byte) error {
	_, err := s.parse(name, hash, data)
	return err
}

func (s *Store) parse(name, hash string, data []byte) (*identity.File, error) {
	if !identity.Loadable(name) {
		return nil, fmt.Errorf("%q is not a name that is loaded: use a plain, visible file name that ends in .json or public_key.pem", name)
	}
	if len(data) > fsm.MaxFileSize {
		return nil, fmt.Errorf("%s is larger than %d MiB; split it", name, fsm.MaxFileSize>>20)
	}
	return s.parser.parse(name, hash, data)
}

// Put replicates a file in place of version prev, and returns once it is in force on this node.
//
// After ErrInvalid, fsm.ErrConflict or a *cluster.UpgradeError nothing has changed. After any other error the file may
// yet take effect, and repeating the call is safe. Without a quorum it waits for ctx.
func (s *Store) Put(ctx context.Context, name string, data []byte, modTime time.Time, prev uint64, by string) error {
	hash := fsm.Hash(data)
	file, err := s.parse(name, hash, data)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	put := fsm.Command{Op: fsm.PutFile, Name: name, Prev: prev, Hash: hash, Data: data, ModTime: modTime, Origin: s.origin(by), Needs: file.Needs}
	commands := fsm.SplitFile(put, rand.Text())
	if len(commands) > 1 {
		select {
		case s.staging <- struct{}{}:
			defer func() { <-s.staging }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	for _, command := range commands {
		if err := s.propose(ctx, command); err != nil {
			return err
		}
	}
	return nil
}

// Delete revokes version prev of a file everywhere. Its errors are those of Put.
func (s *Store) Delete(ctx context.Context, name string, prev uint64, by string) error {
	return s.propose(ctx, fsm.Command{Op: fsm.DeleteFile, Name: name, Prev: prev, Origin: s.origin(by)})
}

// PutRecord replicates a small value that is not a file, in place of version prev. Its errors are those of Put.
// Each user of records keeps to a prefix of its own, such as "topic/".
func (s *Store) PutRecord(ctx context.Context, name string, data []byte, prev uint64) error {
	return s.PutRecordNeeding(ctx, 0, name, data, prev)
}

// PutRecordNeeding is PutRecord for a record that every node must act on, and that came with the given level.
func (s *Store) PutRecordNeeding(ctx context.Context, needs release.Level, name string, data []byte, prev uint64) error {
	if len(name)+len(data) > fsm.ChunkSize {
		return fmt.Errorf("%w: a record may hold %d KiB", ErrInvalid, fsm.ChunkSize>>10)
	}
	return s.propose(ctx, fsm.Command{Op: fsm.PutRecord, Name: name, Prev: prev, Data: data, Origin: s.origin(""), Needs: needs})
}

// DeleteRecord removes version prev of a record. A record that is gone already is not a conflict.
func (s *Store) DeleteRecord(ctx context.Context, name string, prev uint64) error {
	return s.propose(ctx, fsm.Command{Op: fsm.DeleteRecord, Name: name, Prev: prev})
}

func (s *Store) origin(by string) fsm.Origin {
	return fsm.Origin{Node: s.node.Name(), By: strings.ToValidUTF8(by, "?"), Time: time.Now()}
}

func (s *Store) propose(ctx context.Context, command fsm.Command) error {
	err := s.node.Propose(ctx, command)
	if errors.Is(err, fsm.ErrConflict) && s.tookEffect(command) {
		return nil
	}
	return err
}

// tookEffect recognises a conflict with an earlier try of the same command, whose answer was lost in an election.
func (s *Store) tookEffect(command fsm.Command) bool {
	isThis := func(entry *fsm.Entry) bool {
		return entry != nil && entry.Name == command.Name &&
			entry.Origin.Node == command.Origin.Node && entry.Origin.Time.Equal(command.Origin.Time)
	}
	state := s.State()
	switch command.Op {
	case fsm.PutRecord:
		return isThis(state.Record(command.Name))
	case fsm.DeleteRecord:
		return state.Record(command.Name) == nil
	}
	for change := range state.History() {
		if isThis(change) {
			return true
		}
	}
	return isThis(state.File(command.Name))
}
