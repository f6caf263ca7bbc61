// Package topicstest runs real engines on the nodes of a test cluster.
package topicstest

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

// Node is a cluster node with messaging. Config may be changed while it is stopped. Each start makes a new Engine.
type Node struct {
	*testcluster.Node
	Config topics.Config
	Engine *topics.Engine

	t    testing.TB
	stop func()
}

// On adds messaging to a stopped node.
func On(t testing.TB, node *testcluster.Node) *Node {
	n := &Node{Node: node, Config: topics.DefaultConfig(), t: t}
	n.Config.Enabled, n.Config.RouteListen, n.Config.MinFreeSpace = true, testcluster.Address(t), 0
	return n
}

// Start returns a running cluster of one or three nodes whose engines are ready, and may lose any one of three.
func Start(t testing.TB, size int, edits ...func(*topics.Config)) []*Node {
	t.Helper()
	var nodes []*Node
	for _, node := range testcluster.New(t, size) {
		n := On(t, node)
		for _, edit := range edits {
			edit(&n.Config)
		}
		n.Start()
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.AwaitReady()
		testutil.Until(t, n.Options.Name+" has met the others", func() bool {
			return !slices.ContainsFunc(n.Engine.Status().Problems, func(p string) bool { return strings.HasPrefix(p, "messaging reaches") })
		})
	}
	return nodes
}

// Dir is where the node keeps its topics.
func (n *Node) Dir() string { return filepath.Join(filepath.Dir(n.Options.Dir), "topics") }

// Start starts the node without waiting for it.
func (n *Node) Start() {
	n.t.Helper()
	if err := n.Config.Validate(); err != nil {
		n.t.Fatal(err)
	}
	n.Options.Tags = n.Config.Tags("")
	n.Node.Start()
	n.Engine = topics.New(topics.Options{
		Config: n.Config, Dir: n.Dir(), Cluster: n.Cluster, Store: n.Store, Keys: n.Options.Keys, Logger: n.Options.Logger,
	})
	n.stop = testutil.Go(n.t, n.Engine.Run)
}

// Stop stops the engine and then the node.
func (n *Node) Stop() {
	n.stop()
	n.Node.Stop()
}

// AwaitReady waits for the node, and for its engine if messaging is on.
func (n *Node) AwaitReady() {
	n.t.Helper()
	n.Node.AwaitReady()
	if n.Config.On() {
		defer func() {
			if n.t.Failed() {
				n.t.Log(n.Engine.Ready())
			}
		}()
		testutil.Until(n.t, "messaging is ready on "+n.Options.Name, func() bool { return n.Engine.Ready() == nil })
	}
}
