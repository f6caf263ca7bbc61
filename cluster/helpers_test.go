package cluster_test

import (
	"slices"
	"strings"
	"testing"

	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

type node = testcluster.Node

func set(t *testing.T, n *node, name, value string) {
	t.Helper()
	ctx := testcluster.Context(t)
	if err := n.Cluster.CatchUp(ctx); err != nil {
		t.Fatal(err)
	}
	if err := n.Store.PutRecord(ctx, name, []byte(value), fsm.VersionOf(n.Store.State().Record(name))); err != nil {
		t.Fatal(err)
	}
}

func value(n *node, name string) string {
	if entry := n.Cluster.State().Record(name); entry != nil {
		return string(entry.Data)
	}
	return ""
}

func awaitValue(t *testing.T, name, want string, nodes ...*node) {
	t.Helper()
	for _, n := range nodes {
		testutil.Until(t, n.Options.Name+" has "+name+"="+want, func() bool { return value(n, name) == want })
	}
}

func awaitMembers(t *testing.T, n *node, voters, others int) {
	t.Helper()
	testutil.Until(t, "the members are as expected", func() bool {
		members := n.Cluster.Members()
		all := len(members)
		return all == voters+others && len(slices.DeleteFunc(members, func(m cluster.Member) bool { return m.Voter })) == others
	})
}

func awaitProblem(t *testing.T, n *node, words string) {
	t.Helper()
	testutil.Until(t, n.Options.Name+" reports "+words, func() bool {
		return strings.Contains(strings.Join(n.Cluster.Status().Problems, "\n"), words)
	})
}

func awaitRefusal(t *testing.T, n *node, words string) {
	t.Helper()
	testutil.Until(t, n.Options.Name+" is not ready because of "+words, func() bool {
		err := n.Cluster.Ready()
		return err != nil && strings.Contains(err.Error(), words)
	})
}

func without(nodes []*node, left *node) []*node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return n == left })
}

func stopAll(nodes ...*node) {
	for _, n := range nodes {
		n.Stop()
	}
}

// wipe gives a stopped node an empty disk.
func wipe(t *testing.T, n *node) { n.Options.Dir = t.TempDir() }
