// Package testcluster runs real Raft nodes with their stores on loopback, inside a test's process.
package testcluster

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/internal/loopback"
	"feedgate/internal/release"
	"feedgate/internal/units"
	"feedgate/store"
	"feedgate/store/identity"
	"feedgate/test/testutil"
)

// Node can be stopped and started again. Options may be changed while it is stopped. Each start makes a new Cluster
// and Store.
type Node struct {
	Options cluster.Options
	Cluster *cluster.Node
	Store   *store.Store
	Log     *testutil.Log

	t    testing.TB
	stop func()
}

// Keys returns the keys of a secret made from word. Nodes get Keys(t, "test").
func Keys(t testing.TB, word string, accepted ...string) *secret.Keys {
	t.Helper()
	var others []string
	for _, word := range accepted {
		others = append(others, strings.Repeat(word, secret.MinLength))
	}
	keys, err := secret.New(strings.Repeat(word, secret.MinLength), others...)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// NewNode returns a stopped node that joins the given ones, or is a cluster of one if none are given.
func NewNode(t testing.TB, name string, join ...*Node) *Node {
	t.Helper()
	logger, log := testutil.NewLogger(t)
	n := &Node{t: t, Log: log, Options: cluster.Options{
		Config: cluster.DefaultConfig(), Name: name, Dir: t.TempDir() + "/cluster", Expect: 1, Reads: release.Current,
		RaftListen: Address(t), GossipListen: Address(t), Keys: Keys(t, "test"), Logger: logger.With(slog.String("node", name)),
	}}
	n.Options.ElectionTimeout = units.Duration(250 * time.Millisecond)
	for _, other := range join {
		n.Options.Join, n.Options.Expect = append(n.Options.Join, other.Options.GossipListen), 3
	}
	return n
}

// Address returns a loopback address that stays reserved until the test ends.
func Address(t testing.TB) string {
	t.Helper()
	address, release, err := loopback.Reserve()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	return address
}

// New returns stopped nodes n1, n2, ... that will form a cluster.
func New(t testing.TB, size int) []*Node {
	t.Helper()
	var nodes []*Node
	var join []string
	for i := range size {
		nodes = append(nodes, NewNode(t, fmt.Sprintf("n%d", i+1)))
		join = append(join, nodes[i].Options.GossipListen)
	}
	for _, n := range nodes {
		n.Options.Join, n.Options.Expect = join, size
	}
	return nodes
}

// Start returns a running cluster whose nodes are all ready.
func Start(t testing.TB, size int) []*Node {
	t.Helper()
	nodes := New(t, size)
	StartAll(nodes...)
	return nodes
}

// StartAll starts the nodes and waits until all are ready.
func StartAll(nodes ...*Node) {
	for _, n := range nodes {
		n.Start()
	}
	for _, n := range nodes {
		n.AwaitReady()
	}
}

// Start starts the node without waiting for it.
func (n *Node) Start() {
	n.t.Helper()
	var err error
	if n.Cluster, err = cluster.Open(n.Options); err != nil {
		n.t.Fatal(err)
	}
	n.Store = store.New(n.Cluster, identity.Options{OwnerMetaKey: "AccountId"}, n.Options.Logger)
	n.stop = testutil.Go(n.t, n.Cluster.Run)
}

// Stop stops the node and waits for that.
func (n *Node) Stop() {
	n.stop()
	n.stop = nil
}

// AwaitReady waits until the node would take data.
func (n *Node) AwaitReady() {
	n.t.Helper()
	testutil.Until(n.t, n.Options.Name+" is ready", func() bool { return n.Cluster.Ready() == nil })
}

// Leader waits until one of the running nodes leads, and returns it.
func Leader(t testing.TB, nodes []*Node) *Node {
	t.Helper()
	var i int
	testutil.Until(t, "there is a leader", func() bool {
		i = slices.IndexFunc(nodes, func(n *Node) bool { return n.stop != nil && n.Cluster.Status().Role == "leader" })
		return i >= 0
	})
	return nodes[i]
}

// Context returns a context for a call that is expected to succeed.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testutil.Patience)
	t.Cleanup(cancel)
	return ctx
}
