package cluster

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/cluster/internal/logbridge"
)

// snapshotStore also clears away unfinished snapshots. The library leaves one behind at each crash and at each try on
// a full disk, where they would take up whatever room was made.
type snapshotStore struct {
	*raft.FileSnapshotStore
	dir string
}

func openSnapshots(dir string, logger *slog.Logger) (s snapshotStore, err error) {
	s.dir = filepath.Join(dir, "snapshots")
	s.removeUnfinished(0)
	s.FileSnapshotStore, err = raft.NewFileSnapshotStoreWithLogger(dir, 2, logbridge.Raft(logger))
	return s, err
}

func (s snapshotStore) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration,
	membersIndex uint64, encoder raft.Transport,
) (raft.SnapshotSink, error) {
	s.removeUnfinished(time.Minute) // a younger one may be arriving from the leader
	return s.FileSnapshotStore.Create(version, index, term, members, membersIndex, encoder)
}

func (s snapshotStore) removeUnfinished(idle time.Duration) {
	entries, _ := os.ReadDir(s.dir) // tidying up is never worth failing for
	for _, entry := range entries {
		path := filepath.Join(s.dir, entry.Name())
		written, err := os.Stat(filepath.Join(path, "state.bin"))
		if err != nil {
			written, err = entry.Info()
		}
		if err == nil && strings.HasSuffix(path, ".tmp") && time.Since(written.ModTime()) >= idle {
			_ = os.RemoveAll(path)
		}
	}
}
