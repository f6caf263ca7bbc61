// Package e2e tests the built program from outside, as real processes on loopback.
package e2e

import (
	"net/http"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestMain(m *testing.M) { testnode.Main(m) }

// grant drops name.json on the first of the nodes, and waits until all of them have it and accept its sender.
func grant(t *testing.T, name string, nodes ...*localcluster.Node) localcluster.Headers {
	t.Helper()
	file, sender := localcluster.DNIdentity(name)
	testnode.Must(t, nodes[0].Drop(name+".json", file))
	testnode.Everywhere(t, nodes, sender, http.StatusOK)
	for _, n := range nodes {
		testutil.Until(t, n.Name+" has the file", func() bool { return n.Has(name + ".json") })
	}
	return sender
}

// accepted sends data, which must get a 200, and returns the receipt id.
func accepted(t *testing.T, n *localcluster.Node, sender localcluster.Headers, data string) string {
	t.Helper()
	reply := n.Send(testnode.Context(t), sender, data)
	if reply.Status != http.StatusOK {
		t.Fatalf("%s answers %d %s", n.Name, reply.Status, reply.Body)
	}
	return reply.Body
}

// refused sends once, and requires the status.
func refused(t *testing.T, n *localcluster.Node, sender localcluster.Headers, status int) localcluster.Reply {
	t.Helper()
	reply := n.Send(testnode.Context(t), sender, "x")
	if reply.Status != status {
		t.Fatalf("%s answers %d %s, want %d", n.Name, reply.Status, reply.Body, status)
	}
	return reply
}

// delivered waits for the receipt in the node's output, and requires the same bytes.
func delivered(t *testing.T, n *localcluster.Node, receipt, data string) localcluster.Item {
	t.Helper()
	item, err := n.AwaitDelivered(testnode.Context(t), receipt)
	testnode.Must(t, err)
	if string(item.Data) != data {
		t.Fatalf("%s delivered %d bytes %.40q, want %d bytes %.40q", n.Name, len(item.Data), item.Data, len(data), data)
	}
	return item
}

func restart(t *testing.T, n *localcluster.Node) {
	t.Helper()
	n.Kill()
	testnode.Must(t, n.Start())
	testnode.Must(t, n.AwaitReady(testnode.Context(t)))
}

func contains(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}
