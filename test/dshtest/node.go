// Package dshtest gives tests a node with real topics and connections, and DSH's clients.
package dshtest

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/fsm"
	"feedgate/internal/budget"
	"feedgate/messaging/dsh"
	"feedgate/messaging/live"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/testutil"
	"feedgate/test/topicstest"
)

// Config holds the settings that tests vary. There is no publish rate at first.
type Config struct {
	DSH  dsh.Config
	Live live.Config
	// Memory is the node's budget.
	Memory *budget.Budget
}

// Node serves DSH's routes, and any that are added to Routes before the first request.
type Node struct {
	*topicstest.Node
	API
	Service     *dsh.Service
	Connections *live.Set
	Routes      map[string]http.Handler
	// Unready, once set, is why the node takes no device.
	Unready atomic.Pointer[error]
	// StopConnections stops Connections as a stopping node does.
	StopConnections func()

	t testing.TB
}

// Start returns a ready cluster of one.
func Start(t testing.TB, edits ...func(*Config)) *Node {
	return On(t, topicstest.Start(t, 1)[0], edits...)
}

// On serves devices from a running node.
func On(t testing.TB, node *topicstest.Node, edits ...func(*Config)) *Node {
	c := Config{dsh.DefaultConfig(), live.DefaultConfig(), budget.New(192 << 20)}
	c.DSH.PublishRate = 0
	for _, edit := range edits {
		edit(&c)
	}
	n, logger, pool := &Node{Node: node, t: t}, node.Options.Logger, memory.NewPool(c.Memory.Proven)
	n.Service = dsh.New(dsh.Options{
		Config: c.DSH, Store: node.Store, Engine: node.Engine, Ready: n.Ready, Client: Peer, Memory: pool, ListenPort: 1883, Logger: logger,
	})
	n.Connections = live.New(live.Options{
		Config: c.Live, Engine: node.Engine, View: node.Store.View, Ready: n.Ready, Current: node.Cluster.Ready,
		Proven: pool, Unproven: memory.NewPool(c.Memory.Unproven), Logger: logger,
	})
	n.Routes = n.Service.Routes()
	server := httptest.NewServer(n)
	t.Cleanup(server.Close)
	n.API, n.StopConnections = API(server.URL), testutil.Go(t, n.Connections.Run)
	return n
}

// Peer returns the address that a request came from.
func Peer(r *http.Request) netip.Addr { return netip.MustParseAddrPort(r.RemoteAddr).Addr() }

// Ready returns Unready.
func (n *Node) Ready() error {
	if err := n.Unready.Load(); err != nil {
		return *err
	}
	return nil
}

func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for prefix, route := range n.Routes {
		if strings.HasPrefix(r.URL.Path, prefix) {
			route.ServeHTTP(w, r)
			return
		}
	}
	http.NotFound(w, r)
}

// Put replicates a file, or deletes it if data is nil.
func (n *Node) Put(name string, data []byte) {
	n.t.Helper()
	var err error
	if ctx, prev := testcluster.Context(n.t), fsm.VersionOf(n.Store.State().File(name)); data == nil {
		err = n.Store.Delete(ctx, name, prev, "test")
	} else {
		err = n.Store.Put(ctx, name, data, time.Now(), prev, "test")
	}
	if err != nil {
		n.t.Fatal(err)
	}
}

// Grant makes TENANT.json hold one tenant with these permissions, as ACL reads them.
func (n *Node) Grant(tenant string, permissions ...string) {
	n.t.Helper()
	n.Put(tenant+".json", File(tenant, permissions...))
}

// Stored returns the first messages of a topic.
func (n *Node) Stored(name topics.Name) []topics.Message {
	n.t.Helper()
	messages, err := n.Engine.Read(testcluster.Context(n.t), n.topic(name), 0, 100)
	if err != nil {
		n.t.Fatal(err)
	}
	return messages
}

// WantNumbers requires a topic to hold the numbers below count, in order, and nothing else.
func (n *Node) WantNumbers(name topics.Name, count int) {
	n.t.Helper()
	var got, want []string
	for _, m := range n.Stored(name) {
		got = append(got, string(m.Data))
	}
	for i := range count {
		want = append(want, strconv.Itoa(i))
	}
	if !slices.Equal(got, want) {
		n.t.Fatalf("%s holds %q, want the numbers below %d", name, got, count)
	}
}

// Publish stores messages behind the protocols' backs.
func (n *Node) Publish(name topics.Name, messages ...topics.Message) {
	n.t.Helper()
	if _, err := n.Engine.Publish(testcluster.Context(n.t), n.topic(name), messages...); err != nil {
		n.t.Fatal(err)
	}
}

func (n *Node) topic(name topics.Name) topics.Topic {
	n.t.Helper()
	topic, err := n.Engine.Ensure(testcluster.Context(n.t), name)
	if err != nil {
		n.t.Fatal(err)
	}
	return topic
}

// AwaitOpen waits until so many connections of all kinds are open.
func (n *Node) AwaitOpen(count int) {
	n.t.Helper()
	testutil.Until(n.t, "the right number of connections is open", func() bool {
		total := 0
		for _, open := range n.Connections.Stats().Open {
			total += open
		}
		return total == count
	})
}
