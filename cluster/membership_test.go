package cluster_test

import (
	"fmt"
	"strings"
	"testing"

	"feedgate/cluster"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

func TestNoClusterFormsUntilEveryJoinAddressHasAnswered(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 3)
	for _, n := range nodes[:2] {
		n.Options.Expect, n.Options.CatchUpWait = 2, 0
		n.Start()
	}
	for _, n := range nodes[:2] {
		awaitRefusal(t, n, "cluster: "+nodes[2].Options.GossipListen+" has not answered")
	}
	nodes[2].Start()
	awaitMembers(t, nodes[0], 3, 0)
}

func TestNodesWithOverlappingJoinListsFormOneCluster(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 5)
	for i, n := range nodes {
		n.Options.Expect, n.Options.Join = 3, []string{nodes[2].Options.GossipListen, nodes[(i+1)%5].Options.GossipListen}
	}
	testcluster.StartAll(nodes...)
	set(t, nodes[0], "k", "v")
	awaitValue(t, "k", "v", nodes...)
}

func TestTwoWipedNodesDoNotFoundASecondCluster(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	original := nodes[2].Cluster.Status().Cluster
	stopAll(nodes...)
	for _, n := range nodes {
		if n.Options.CatchUpWait = 0; n != nodes[2] {
			wipe(t, n)
		}
		n.Start()
	}
	for _, n := range nodes[:2] {
		testutil.Until(t, "the wiped node has chosen", func() bool { return n.Cluster.Status().Cluster != "" })
		if n.Cluster.Status().Cluster != original || n.Cluster.Ready() == nil {
			t.Fatalf("a wiped node is ready, or in a new cluster: %+v", n.Cluster.Status())
		}
	}
}

func TestOneNodeGrowsToThreeThenFiveAndFurtherNodesDoNotVote(t *testing.T) {
	t.Parallel()
	nodes := []*node{testcluster.NewNode(t, "n1")}
	testcluster.StartAll(nodes...)
	set(t, nodes[0], "k", "v")
	for _, size := range []int{3, 5, 6} {
		grown := len(nodes)
		for len(nodes) < size {
			nodes = append(nodes, testcluster.NewNode(t, fmt.Sprint("n", len(nodes)+1), nodes[0]))
		}
		testcluster.StartAll(nodes[grown:]...)
		awaitMembers(t, nodes[size-1], min(size, 5), size-min(size, 5))
	}
	awaitValue(t, "k", "v", nodes...)
	set(t, nodes[5], "k", "from a non-voter")
	awaitValue(t, "k", "from a non-voter", nodes...)

	if err := nodes[5].Cluster.Remove(testcluster.Context(t), "n2"); err != nil {
		t.Fatal(err)
	}
	awaitMembers(t, nodes[5], 5, 0) // the vote passes on

	nodes[0].Stop() // it has no --join, and must find the others from memory
	set(t, nodes[2], "k", "while away")
	nodes[0].Start()
	awaitValue(t, "k", "while away", nodes[0])
}

func TestAWipedNodeReplacesItsFormerSelf(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	set(t, nodes[0], "k", "v")
	wiped := nodes[0]
	formerID, formerDir := wiped.Cluster.ID(), wiped.Options.Dir
	wiped.Stop()
	wipe(t, wiped)
	testcluster.StartAll(wiped)
	if value(wiped, "k") != "v" || wiped.Cluster.ID() == formerID {
		t.Fatal("the wiped node is ready without the state, or under its old id")
	}
	awaitMembers(t, wiped, 3, 0)

	wiped.Stop()
	wiped.Options.Dir = formerDir
	wiped.Start()
	awaitRefusal(t, wiped, "was removed")
}

func TestRemovingANode(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	leader := testcluster.Leader(t, nodes)
	rest := without(nodes, leader)
	remove := func(name string) error { return rest[0].Cluster.Remove(testcluster.Context(t), name) }

	rest[1].Stop()
	for name, want := range map[string]string{"nobody": "no member is named", leader.Options.Name: "no quorum"} {
		if err := remove(name); !cluster.IsRefusal(err) || !strings.Contains(err.Error(), want) {
			t.Fatalf("removing %s gave %v, want %q", name, err, want)
		}
	}
	testcluster.StartAll(rest[1])
	if err := remove(leader.Options.Name); err != nil {
		t.Fatal(err)
	}
	awaitMembers(t, rest[0], 2, 0)
	awaitRefusal(t, leader, "was removed")

	stopAll(nodes...)
	leader.Options.CatchUpWait = 0
	leader.Start()
	if leader.Cluster.Ready() == nil {
		t.Fatal("a removed node is ready after a restart alone")
	}
}

func TestAllNodesReturnAtEachOthersAddresses(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	stopAll(nodes...)
	first := nodes[0].Options
	for i, n := range nodes {
		next := first
		if i < 2 {
			next = nodes[i+1].Options
		}
		n.Options.RaftListen, n.Options.GossipListen = next.RaftListen, next.GossipListen
	}
	testcluster.StartAll(nodes...)
	set(t, nodes[0], "k", "v")
	awaitValue(t, "k", "v", nodes...)
}

func TestNodesThatDoNotBelongAreToldWhy(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)

	wrongSecret := testcluster.NewNode(t, "n4", nodes...)
	wrongSecret.Options.Keys = testcluster.Keys(t, "other")
	wrongSecret.Start()
	awaitRefusal(t, wrongSecret, "different cluster secret")

	sameName := testcluster.NewNode(t, "n2", nodes...)
	sameName.Start()
	awaitRefusal(t, sameName, "the name n2 belongs to a member that still answers")

	foreign := testcluster.NewNode(t, "n5")
	testcluster.StartAll(foreign)
	set(t, foreign, "k", "foreign")
	foreign.Stop()
	foreign.Options.Join = nodes[0].Options.Join
	foreign.Start()
	awaitRefusal(t, foreign, "holds another cluster's data")
	awaitProblem(t, nodes[0], "n5 holds another cluster's data")

	awaitMembers(t, nodes[0], 3, 0)
	if err := nodes[0].Cluster.Ready(); err != nil || value(nodes[0], "k") != "" {
		t.Fatalf("the cluster was affected: %v", err)
	}
}

func TestDifferentSettingsAreReported(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 2)
	for _, n := range nodes {
		n.Options.Tags = map[string]string{"auth": n.Options.Name}
		n.Options.Agree = map[string]string{"auth": "authentication settings"}
	}
	testcluster.StartAll(nodes...)
	awaitProblem(t, nodes[0], "n2 has different authentication settings")
}

func TestTheSecretChangesOneNodeAtATimeWithoutLosingTheQuorum(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	for pass, words := range [][]string{{"test", "new"}, {"new", "test"}, {"new"}} {
		for i, n := range nodes {
			n.Stop()
			step := fmt.Sprint(pass, i)
			set(t, nodes[(i+1)%3], "k", step) // the other two, on whatever secrets they have, are a quorum
			n.Options.Keys = testcluster.Keys(t, words[0], words[1:]...)
			n.Start()
			awaitValue(t, "k", step, nodes...)
		}
	}
}

func TestReseedingMakesANewClusterAndRefusesTheOld(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	survivor := nodes[0]
	set(t, survivor, "k", "v")
	stopAll(nodes...)
	o := survivor.Options
	remains, err := cluster.ReadRemains(o.Dir, o.Logger)
	if err == nil {
		_, err = cluster.Reseed(o.Dir, o.Name, remains.Cluster, remains.State, o.Logger)
	}
	if err != nil {
		t.Fatal(err)
	}
	testcluster.StartAll(survivor)
	if survivor.Cluster.Status().Cluster == remains.Cluster || value(survivor, "k") != "v" {
		t.Fatalf("recovered as %+v", survivor.Cluster.Status())
	}

	nodes[1].Start()
	nodes[2].Start()
	for _, old := range nodes[1:] {
		awaitRefusal(t, old, "holds another cluster's data")
	}
	if err := survivor.Cluster.Ready(); err != nil {
		t.Fatalf("the old majority displaced the survivor: %v", err)
	}
	for _, old := range nodes[1:] {
		old.Stop()
		wipe(t, old)
		testcluster.StartAll(old)
	}
	awaitValue(t, "k", "v", nodes...)
	awaitMembers(t, survivor, 3, 0)
}
