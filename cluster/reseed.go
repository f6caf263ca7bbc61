package cluster

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/fsm"
	"feedgate/internal/durable"
)

const seededSuffix = ".seeded"

// Remains is what a stopped node's cluster directory still knows.
type Remains struct {
	Cluster string
	// State has the log's unapplied tail applied. That tail may never have been committed, but it may equally hold
	// a revocation that was, and each entry in it is a change that an operator asked for.
	State *fsm.State
}

// ReadRemains reads the cluster directory of a node that is not running. A missing directory gives the empty state.
func ReadRemains(dir string, logger *slog.Logger) (Remains, error) {
	if !exists(dir) && !exists(dir+seededSuffix) {
		return Remains{State: fsm.Empty()}, nil
	}
	s, err := openStorage(dir, logger)
	if err != nil {
		return Remains{}, err
	}
	state, err := s.newestState()
	if err == nil {
		state, err = s.applyTail(state)
	}
	return Remains{s.self().Cluster, state}, errors.Join(err, s.close())
}

// newestState returns the applied state, or the latest snapshot if that is further on.
func (s *storage) newestState() (*fsm.State, error) {
	state := s.machine.State()
	snapshots, err := s.snapshots.List()
	if err != nil || len(snapshots) == 0 || snapshots[0].Index <= state.Index {
		return state, err
	}
	_, file, err := s.snapshots.Open(snapshots[0].ID)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return fsm.ReadSnapshot(file)
}

func (s *storage) applyTail(state *fsm.State) (*fsm.State, error) {
	first, err := s.log.FirstIndex()
	if err != nil {
		return nil, err
	}
	last, err := s.log.LastIndex()
	for index := max(first, state.Index+1); err == nil && index <= last; index++ {
		var entry raft.Log
		if err = s.log.GetLog(index, &entry); err != nil || entry.Type != raft.LogCommand {
			continue
		}
		var command fsm.Command
		if command, err = fsm.DecodeCommand(entry.Data); err == nil {
			state, _ = state.Apply(index, command)
		}
	}
	return state, err
}

// Reseed makes the stopped node at dir the only member of a new cluster that holds state. Nodes of the cluster that it
// replaces are refused from then on. The former directory is kept, at the returned path if there was one.
func Reseed(dir, nodeName, replaces string, state *fsm.State, logger *slog.Logger) (former string, err error) {
	staging := dir + ".staging"
	if err := errors.Join(os.RemoveAll(staging), os.RemoveAll(dir+seededSuffix)); err != nil {
		return "", err
	}
	s, err := openStorage(staging, logger)
	if err != nil {
		return "", err
	}
	founders := []founder{{s.self().ID, nodeName}}
	err = s.update(func(me *self) error {
		me.Cluster, me.Replaces, me.Founders = newID(), replaces, founders
		return nil
	})
	if err == nil {
		err = s.seed(state.Successor(memberPrefix), founders)
	}
	if err = errors.Join(err, s.close()); err == nil {
		err = os.Rename(staging, dir+seededSuffix)
	}
	if err == nil {
		err = durable.SyncDir(filepath.Dir(dir))
	}
	if err == nil && exists(dir) {
		former = dir + ".before-" + time.Now().UTC().Format("20060102T150405.000Z")
		err = os.Rename(dir, former)
	}
	if err == nil {
		err = finishReseed(dir)
	}
	if err != nil {
		return "", fmt.Errorf("make a new cluster in %s: %w", dir, err)
	}
	return former, nil
}
