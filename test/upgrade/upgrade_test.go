//go:build upgrade

// Package upgrade runs real processes of the first release beside the current build. It needs git and the history.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"feedgate/internal/pause"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

// firstRelease is the commit of version 1 of every stored format, and of the protocol between nodes.
const firstRelease = "43cf28b"

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "feedgate-released-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	build := exec.Command("sh", "-c", `git -C ../.. archive "$1" | tar -x -C "$2" && cd "$2" && go build ./cmd/feedgate`, "sh", firstRelease, dir)
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("build commit %s: %v\n%s", firstRelease, err, out))
	}
	released = filepath.Join(dir, "feedgate")
	testnode.Main(m)
}

// released is the path of the first release's program.
var released string

// startReleased returns three ready nodes of the first release.
func startReleased(t *testing.T) *localcluster.Cluster {
	c := testnode.New(t, 3, testnode.Settings)
	for _, n := range c.Nodes {
		n.Binary = released
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	return c
}

// restartAs stops a node as an operator would, and starts a program in its place.
func restartAs(t *testing.T, n *localcluster.Node, binary string) {
	t.Helper()
	testnode.Must(t, n.Stop(testnode.Context(t)))
	n.Binary = binary
	testnode.Must(t, n.Start())
	testnode.Must(t, n.AwaitReady(testnode.Context(t)))
}

// elect kills and restarts whichever other node leads, until chance picks the given one.
func elect(t *testing.T, c *localcluster.Cluster, wanted *localcluster.Node) {
	t.Helper()
	for range 60 {
		leader, err := c.Leader(testnode.Context(t))
		if testnode.Must(t, err); leader == wanted {
			return
		}
		leader.Kill()
		_, err = c.Leader(testnode.Context(t))
		testnode.Must(t, errors.Join(err, c.Start(testnode.Context(t))))
	}
	t.Fatalf("%s was never elected", wanted.Name)
}

// changeFiles has each node add an identity, and the next node revoke it. Both must take effect everywhere.
func changeFiles(t *testing.T, c *localcluster.Cluster, round string) (revoked []localcluster.Headers) {
	t.Helper()
	for i, n := range c.Nodes {
		name, next := round+"-"+n.Name, c.Nodes[(i+1)%len(c.Nodes)]
		file, sender := localcluster.DNIdentity(name)
		testnode.Must(t, n.Drop(name+".json", file))
		testnode.Everywhere(t, c.Nodes, sender, http.StatusOK)
		testutil.Until(t, next.Name+" has the file", func() bool { return next.Has(name + ".json") })
		testnode.Must(t, next.Delete(name+".json"))
		testnode.Everywhere(t, c.Nodes, sender, http.StatusUnauthorized)
		revoked = append(revoked, sender)
	}
	return revoked
}

// sendToAll keeps a sender busy on each node. stop returns the data of each receipt.
func sendToAll(t *testing.T, c *localcluster.Cluster, sender localcluster.Headers) (stop func() map[string]string) {
	ctx, cancel := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	var mu sync.Mutex
	receipts := map[string]string{}
	for _, n := range c.Nodes {
		senders.Go(func() {
			for i := 0; pause.For(ctx, 10*time.Millisecond, nil); i++ {
				data := fmt.Sprint(n.Name, " item ", i)
				switch reply := n.Send(ctx, sender, data); reply.Status {
				case http.StatusOK:
					mu.Lock()
					receipts[reply.Body] = data
					mu.Unlock()
				case 0, http.StatusServiceUnavailable: // it is restarting
				default:
					t.Errorf("%s answers %d %s", n.Name, reply.Status, reply.Body)
				}
			}
		})
	}
	t.Cleanup(senders.Wait)
	return func() map[string]string {
		cancel()
		senders.Wait()
		return receipts
	}
}

func TestARollingUpgradeUnderTrafficLosesAndRevivesNothing(t *testing.T) {
	t.Parallel()
	c := startReleased(t)
	file, sender := localcluster.DNIdentity("steady")
	testnode.Must(t, c.Nodes[0].Drop("steady.json", file))
	testnode.Everywhere(t, c.Nodes, sender, http.StatusOK)
	stop := sendToAll(t, c, sender)

	revoked := changeFiles(t, c, "released")
	for i, n := range c.Nodes[:2] {
		restartAs(t, n, testnode.Binary())
		for _, leader := range []*localcluster.Node{c.Nodes[2], n} { // the released build, and then this one
			elect(t, c, leader)
			revoked = append(revoked, changeFiles(t, c, fmt.Sprint("mixed", i, "-led-by-", leader.Name))...)
			for _, asked := range c.Nodes {
				testnode.Run(t, asked, "status")
			}
		}
		if pause := testnode.Try(t, n, "", "destination", "pause", "output"); !pause.Failed || !strings.Contains(pause.Err, "n3 first") {
			t.Errorf("a command that n3 cannot read gave %+v", pause)
		}
		testnode.Run(t, n, "failed", "retry")
		if status := testnode.Run(t, n, "status"); !strings.Contains(status, "n3 runs an earlier release") ||
			!strings.Contains(status, "n3 holds no copies and makes none") {
			t.Errorf("the status does not name n3:\n%s", status)
		}
	}
	// Two upgraded nodes hold each other's data, whichever release leads.
	testutil.Until(t, "n2 has two copies", func() bool { return c.Nodes[1].Send(t.Context(), sender, "").Header.Get("Feedgate-Copies") == "2" })
	restartAs(t, c.Nodes[2], testnode.Binary())
	revoked = append(revoked, changeFiles(t, c, "upgraded")...)
	testutil.Until(t, "no node is said to be behind", func() bool {
		return !strings.Contains(testnode.Run(t, c.Nodes[0], "status"), "earlier release")
	})

	testnode.Run(t, c.Nodes[0], "destination", "pause", "output")
	testnode.Run(t, c.Nodes[1], "destination", "resume", "output")

	waiting := stop()
	t.Logf("%d receipts, %d revocations", len(waiting), len(revoked))
	for _, sender := range revoked {
		testnode.Everywhere(t, c.Nodes, sender, http.StatusUnauthorized)
	}
	testutil.Until(t, "every receipt is delivered with its data", func() bool {
		for _, n := range c.Nodes {
			testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
				if id := item.Meta.Get("ReceiptId"); waiting[id] == string(item.Data) {
					delete(waiting, id)
				}
			}))
		}
		return len(waiting) == 0
	})

	// The pause has raised the cluster's level, so there is no way back.
	back := c.Nodes[2]
	testnode.Must(t, back.Stop(testnode.Context(t)))
	back.Binary = released
	testnode.Must(t, back.Start())
	if err := back.Wait(testnode.Context(t)); err == nil || !strings.Contains(err.Error(), "written by a newer feedgate") {
		t.Errorf("the first release on the upgraded data: %v", err)
	}
}

func TestANodeOfEitherReleaseReplacesOneOfTheOther(t *testing.T) {
	t.Parallel()
	c := startReleased(t)
	replace := func(n *localcluster.Node, binary string) {
		n.Kill()
		n.Binary = binary
		testnode.Must(t, errors.Join(os.RemoveAll(n.DataDir), c.Start(testnode.Context(t))))
		testutil.Until(t, n.Name+" has a vote", func() bool {
			return strings.Count(testnode.Run(t, c.Nodes[1], "status", "--json"), `"voter": true`) == 3
		})
	}
	replace(c.Nodes[0], testnode.Binary())
	changeFiles(t, c, "newer")
	elect(t, c, c.Nodes[0])
	replace(c.Nodes[2], released)
	changeFiles(t, c, "older")
}
