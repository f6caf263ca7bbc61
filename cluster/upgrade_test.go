package cluster_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"feedgate/cluster"
	"feedgate/internal/release"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

func putNew(t *testing.T, n *node, name string) error {
	return n.Store.PutRecordNeeding(testcluster.Context(t), release.Second, name, []byte("new"), 0)
}

func awaitLevel(t *testing.T, n *node, want ...string) {
	t.Helper()
	testutil.Until(t, n.Options.Name+" knows which members are behind", func() bool {
		behind := &cluster.UpgradeError{}
		errors.As(n.Cluster.Require(release.Second), &behind)
		return slices.Equal(behind.Nodes, want)
	})
}

func TestANewCommandWaitsForEveryMemberAndNamesThoseBehind(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 3)
	nodes[1].Options.Reads, nodes[2].Options.Reads = 0, 0
	testcluster.StartAll(nodes...)
	for i, behind := range [][]string{{"n2", "n3"}, {"n3"}} {
		awaitLevel(t, nodes[0], behind...)
		old := nodes[i+1]
		old.Stop() // a member that is down still counts
		err := putNew(t, nodes[0], "a")
		if refused, ok := errors.AsType[*cluster.UpgradeError](err); !ok || !slices.Equal(refused.Nodes, behind) {
			t.Fatalf("with %v behind: %v", behind, err)
		}
		set(t, nodes[0], "plain", old.Options.Name)
		if level := nodes[0].Cluster.State().Level(); level != release.First || value(nodes[0], "a") != "" {
			t.Fatalf("the refused command left the state at level %d", level)
		}
		old.Options.Reads = release.Second
		testcluster.StartAll(old)
	}
	for _, n := range nodes {
		awaitLevel(t, n)
	}
	if err := putNew(t, nodes[0], "a"); err != nil {
		t.Fatal(err)
	}
	awaitValue(t, "a", "new", nodes...)
}

func TestALevelInUseKeepsEarlierReleasesOut(t *testing.T) {
	t.Parallel()
	first := testcluster.Start(t, 1)[0]
	if err := putNew(t, first, "a"); err != nil {
		t.Fatal(err)
	}
	first.Stop()
	testcluster.StartAll(first)
	late := testcluster.NewNode(t, "late", first)
	late.Options.Reads = 0
	late.Start()
	awaitRefusal(t, late, "upgrade this node")
	awaitMembers(t, first, 1, 0)

	late.Stop()
	late.Options.Reads = release.Second
	testcluster.StartAll(late)
	awaitValue(t, "a", "new", late)
}

func TestANodeThatNeverMetASilentMemberKnowsItsLevel(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	testutil.Until(t, "the level of n3 is recorded", func() bool {
		return strings.Contains(value(nodes[0], "member/"+nodes[2].Cluster.ID()), `"reads":2`)
	})
	nodes[2].Stop()
	late := testcluster.NewNode(t, "late", nodes[0])
	testcluster.StartAll(late)
	awaitLevel(t, late)
}

func TestACallThatAnEarlierReleaseLacksNamesTheNode(t *testing.T) {
	t.Parallel()
	nodes := testcluster.New(t, 2)
	nodes[1].Options.Reads = 0
	testcluster.StartAll(nodes...)
	_, err := cluster.Call[bool](testcluster.Context(t), nodes[0].Cluster, nodes[1].Cluster.ID(), "novel", true)
	if err == nil || !strings.Contains(err.Error(), "upgrade n2") {
		t.Fatal(err)
	}
}
