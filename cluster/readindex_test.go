package cluster_test

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"feedgate/test/testcluster"
)

func TestConsistentReadsSeeEveryWriteAndAddNothingToTheLog(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	for i := range 30 {
		set(t, nodes[i%3], "counter", strconv.Itoa(i))
		reader := nodes[(i+1+i/3%2)%3]
		if err := reader.Cluster.CatchUp(testcluster.Context(t)); err != nil || value(reader, "counter") != strconv.Itoa(i) {
			t.Fatalf("after write %d, a read gives %q, %v", i, value(reader, "counter"), err)
		}
	}

	const readers, readsEach = 9, 50
	leader := testcluster.Leader(t, nodes)
	before := leader.Cluster.LastLogIndex()
	var reading sync.WaitGroup
	for i := range readers {
		reading.Go(func() {
			for range readsEach {
				if err := nodes[i%3].Cluster.CatchUp(testcluster.Context(t)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	reading.Wait()
	if added := leader.Cluster.LastLogIndex() - before; added >= readsEach { // an election adds a few
		t.Errorf("%d reads added %d entries to the log", readers*readsEach, added)
	}
}

func TestALeaderReadsWithOneVoterGoneAndNotWithTwo(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	set(t, nodes[0], "settled", "yes")
	leader := testcluster.Leader(t, nodes)
	others := without(nodes, leader)
	others[0].Stop()
	if err := leader.Cluster.CatchUp(testcluster.Context(t)); err != nil {
		t.Fatal(err)
	}
	others[1].Stop()
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	if leader.Cluster.CatchUp(ctx) == nil {
		t.Fatal("a leader without a majority answered a consistent read")
	}
}
