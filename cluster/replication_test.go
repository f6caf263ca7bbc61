package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/internal/units"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

func TestAWriteOnAnyNodeIsAppliedThereBeforeItReturns(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	for _, n := range nodes {
		set(t, n, "k", n.Options.Name)
		if got := value(n, "k"); got != n.Options.Name {
			t.Fatalf("%s reads %q after its own write", n.Options.Name, got)
		}
		awaitValue(t, "k", n.Options.Name, nodes...)
		if err := n.Store.PutRecord(testcluster.Context(t), "k", []byte("stale"), 0); !errors.Is(err, fsm.ErrConflict) {
			t.Fatalf("a stale write gave %v", err)
		}
	}
}

func TestAStoppingLeaderHandsOver(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 3)
	for _, n := range nodes {
		n.Options.ElectionTimeout = units.Duration(2 * time.Second) // also the time that a hand-over may take
	}
	testcluster.StartAll(nodes...)
	leader := testcluster.Leader(t, nodes)
	leader.Stop()
	if !strings.Contains(leader.Log.String(), "handed over leadership") {
		t.Fatal("the leader stopped without handing over")
	}
	rest := without(nodes, leader)
	set(t, rest[0], "k", "v")
	awaitValue(t, "k", "v", rest...)
}

func TestANodeThatRestartsAloneServesItsLatestState(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	set(t, nodes[0], "k", "granted")
	set(t, nodes[0], "k", "revoked")
	stopAll(nodes...)

	alone := nodes[0]
	alone.Options.CatchUpWait = units.Duration(time.Hour)
	alone.Start()
	if got := value(alone, "k"); got != "revoked" || alone.Cluster.Ready() == nil {
		t.Fatalf("at start: value %q, ready error %v; want the latest value, and to wait for a quorum", got, alone.Cluster.Ready())
	}
	alone.Stop()
	alone.Options.CatchUpWait = units.Duration(100 * time.Millisecond)
	testcluster.StartAll(alone)

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if err := alone.Store.PutRecord(ctx, "other", nil, 0); err == nil || !strings.Contains(err.Error(), "no leader") {
		t.Fatalf("a write without a quorum gave %v", err)
	}
}

func TestReplayingTheLogNeverShowsAnOlderState(t *testing.T) {
	t.Parallel()
	n := testcluster.Start(t, 1)[0]
	for i := range 20 {
		set(t, n, "k", fmt.Sprint(i))
	}
	n.Stop()
	reopened, err := cluster.Open(n.Options)
	if err != nil {
		t.Fatal(err)
	}
	reopened.Watch(func(state *fsm.State, _ []string) {
		if got := string(state.Record("k").Data); got != "19" {
			t.Errorf("the state went back to %s", got)
		}
	})
	testutil.Go(t, reopened.Run)
	if err := reopened.CatchUp(testcluster.Context(t)); err != nil {
		t.Fatal(err)
	}
}

func TestAReturningNodeCatchesUpFromASnapshotBeforeItIsReady(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 3)
	for _, n := range nodes {
		n.Options.SnapshotEvery, n.Options.CatchUpWait = 4, units.Duration(time.Hour)
	}
	testcluster.StartAll(nodes...)
	set(t, nodes[2], "gone", "v")
	nodes[2].Stop()
	for i := range 20 {
		set(t, nodes[0], "k", fmt.Sprint(i))
	}
	if err := nodes[0].Store.DeleteRecord(testcluster.Context(t), "gone", nodes[0].Store.State().Record("gone").Version); err != nil {
		t.Fatal(err)
	}
	for _, n := range nodes[:2] {
		testutil.Until(t, "the log is compacted", func() bool { return strings.Contains(n.Log.String(), "compacting logs") })
	}

	testcluster.StartAll(nodes[2])
	for range 2 { // the second time from its own disk
		if value(nodes[2], "k") != "19" || value(nodes[2], "gone") != "" {
			t.Fatalf("ready with k=%q, gone=%q", value(nodes[2], "k"), value(nodes[2], "gone"))
		}
		// Raft logs this after the state is in use, and not at all if it is stopped in between.
		testutil.Until(t, "a snapshot was installed", func() bool { return strings.Contains(nodes[2].Log.String(), "Installed remote snapshot") })
		nodes[2].Stop()
		nodes[2].Start()
	}
}

func TestANodeThatLostItsAppliedStateWaitsForTheCluster(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	set(t, nodes[0], "k", "v")
	stopAll(nodes...)
	if err := os.Remove(filepath.Join(nodes[0].Options.Dir, "applied.db")); err != nil {
		t.Fatal(err)
	}
	nodes[0].Options.CatchUpWait = 0
	nodes[0].Start()
	if nodes[0].Cluster.Ready() == nil {
		t.Fatal("ready without its state")
	}
	nodes[1].Start()
	nodes[0].AwaitReady()
	if value(nodes[0], "k") != "v" {
		t.Fatal("ready before it had its state back")
	}
}

func TestANodeThatLostItsRaftLogDoesNotStart(t *testing.T) {
	t.Parallel()
	n := testcluster.Start(t, 1)[0]
	n.Stop()
	if err := os.Remove(filepath.Join(n.Options.Dir, "raft.db")); err != nil {
		t.Fatal(err)
	}
	if _, err := cluster.Open(n.Options); err == nil || !strings.Contains(err.Error(), "lost its Raft log") {
		t.Fatalf("Open() = %v", err)
	}
}

func TestMaxStalenessRefusesOnlyWhileCutOff(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 3)
	nodes[0].Options.MaxStaleness = units.Duration(2 * time.Second)
	testcluster.StartAll(nodes...)
	stopAll(nodes[1:]...)
	awaitRefusal(t, nodes[0], "cluster.maxStaleness")
	nodes[1].Start()
	nodes[0].AwaitReady()
}

func TestMembersCallEachOther(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 2)
	cluster.Handle(nodes[1].Cluster, "test/halve", func(_ context.Context, n int) (int, error) {
		if n%2 != 0 {
			return 0, errors.New("odd")
		}
		return n / 2, nil
	})
	for _, from := range nodes {
		if got, err := cluster.Call[int](testcluster.Context(t), from.Cluster, nodes[1].Cluster.ID(), "test/halve", 8); got != 4 || err != nil {
			t.Errorf("got %d, %v", got, err)
		}
		if _, err := cluster.Call[int](testcluster.Context(t), from.Cluster, nodes[1].Cluster.ID(), "test/halve", 7); err == nil || err.Error() != "odd" {
			t.Errorf("got %v, want the handler's error", err)
		}
	}
}

func TestUnfinishedSnapshotsAreClearedAway(t *testing.T) {
	t.Parallel()
	n := testcluster.NewNode(t, "n1")
	unfinished := filepath.Join(n.Options.Dir, "snapshots", "2-9-1.tmp")
	if err := os.MkdirAll(unfinished, 0o700); err != nil {
		t.Fatal(err)
	}
	testcluster.StartAll(n)
	if left, _ := filepath.Glob(filepath.Join(n.Options.Dir, "snapshots", "*")); len(left) != 1 || left[0] == unfinished {
		t.Fatalf("the snapshots are %v, want only the cluster's first", left)
	}
}
