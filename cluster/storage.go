package cluster

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"feedgate/cluster/internal/applied"
	"feedgate/cluster/internal/gossip"
	"feedgate/fsm"
	"feedgate/internal/durable"
)

const (
	selfFormat = 1
	selfKey    = "feedgate/self"
)

// self is what a node knows of its place in the world. It is kept in the same file as the Raft log and votes, so
// that a node cannot lose those and keep its id: Raft is unsafe with a member that forgets.
type self struct {
	Format   int           `json:"format"`
	ID       string        `json:"id"`
	Cluster  string        `json:"cluster,omitempty"`
	Replaces string        `json:"replaces,omitempty"` // the cluster that this one was restored or recovered from
	Founders []founder     `json:"founders,omitempty"`
	Pledge   pledge        `json:"pledge,omitzero"`
	Removed  bool          `json:"removed,omitempty"`
	Peers    []gossip.Peer `json:"peers,omitempty"` // the members' last known addresses
}

// storage is everything under a node's cluster directory.
type storage struct {
	log       *raftboltdb.BoltStore
	snapshots snapshotStore
	machine   *applied.Machine

	mu    sync.Mutex
	saved self
}

func newID() string {
	id := make([]byte, 8)
	_, _ = rand.Read(id) // never fails
	return hex.EncodeToString(id)
}

func openStorage(dir string, logger *slog.Logger) (_ *storage, err error) {
	if err := finishReseed(dir); err != nil {
		return nil, err
	}
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &storage{}
	path := filepath.Join(dir, "raft.db")
	options := raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: time.Second}, MsgpackUseNewTimeFormat: true}
	if s.log, err = raftboltdb.New(options); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	defer func() {
		if err != nil {
			_ = s.close()
		}
	}()
	if s.snapshots, err = openSnapshots(dir, logger); err != nil {
		return nil, err
	}
	if s.machine, err = applied.Open(dir, logger); err != nil {
		return nil, err
	}
	if err := s.loadSelf(); err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	return s, durable.SyncDir(dir)
}

func (s *storage) loadSelf() error {
	text, err := s.log.Get([]byte(selfKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return s.update(func(me *self) error {
			*me = self{Format: selfFormat, ID: newID()}
			return nil
		})
	}
	if err == nil {
		err = json.Unmarshal(text, &s.saved)
	}
	if err == nil && s.saved.Format > selfFormat {
		err = fsm.ErrNewerFormat
	}
	return err
}

func (s *storage) close() error {
	err := s.log.Close()
	if s.machine != nil {
		err = errors.Join(err, s.machine.Close())
	}
	return err
}

func (s *storage) self() self {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.saved
}

// update changes self durably, or not at all.
func (s *storage) update(change func(*self) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := s.saved
	if err := change(&next); err != nil {
		return err
	}
	text, err := json.Marshal(next)
	if err == nil {
		err = s.log.Set([]byte(selfKey), text)
	}
	if err == nil {
		s.saved = next
	}
	return err
}

// seed starts a cluster's history with a snapshot. Unlike raft.BootstrapCluster this is one atomic step, and it can
// carry a restored state, which Raft then sends to each node that joins.
func (s *storage) seed(state *fsm.State, founders []founder) error {
	var members raft.Configuration
	for _, f := range founders {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(f.ID), Address: raft.ServerAddress(f.ID)})
	}
	_, encoder := raft.NewInmemTransport("")
	sink, err := s.snapshots.Create(raft.SnapshotVersionMax, max(state.Index, 1), 1, members, 1, encoder)
	if err != nil {
		return err
	}
	return applied.Snapshot{State: state}.Persist(sink)
}

// finishReseed completes the swap of directories if Reseed was interrupted in the middle of it.
func finishReseed(dir string) error {
	if exists(dir) || !exists(dir+seededSuffix) {
		return nil
	}
	if err := os.Rename(dir+seededSuffix, dir); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(dir))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, os.ErrNotExist)
}
