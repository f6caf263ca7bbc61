package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestSIGTERMTurnsNotReadyAndFinishesTheUploadInFlight(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	grant(t, "a", n)
	ctx := testnode.Context(t)
	conn, err := net.Dial("tcp", n.Listen)
	testnode.Must(t, err)
	defer conn.Close()
	replies := bufio.NewReader(conn)
	fmt.Fprint(conn, "POST /datafeed HTTP/1.1\r\nHost: x\r\nFeed: F\r\nX-SSL-CLIENT-S-DN: CN=a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n")
	_, err = http.ReadResponse(replies, nil) // 100 Continue: the handler is reading
	testnode.Must(t, err)

	n.Signal(syscall.SIGTERM)
	testutil.Until(t, "the node says that it is stopping", func() bool {
		reply := localcluster.Get(ctx, "http://"+n.Admin+"/readyz")
		return reply.Status == http.StatusServiceUnavailable && strings.Contains(reply.Body, "stopping")
	})
	fmt.Fprint(conn, "late")
	reply, err := http.ReadResponse(replies, nil)
	testnode.Must(t, err)
	receipt, _ := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		t.Fatalf("the upload got %s %s", reply.Status, receipt)
	}
	testnode.Must(t, n.Wait(ctx))
	restart(t, n)
	delivered(t, n, strings.TrimSpace(string(receipt)), "late")
}

func TestGrowingRetiringAndRecovering(t *testing.T) {
	t.Parallel()
	c := testnode.Start(t, 1, testnode.Settings)
	sender := grant(t, "a", c.Nodes...)
	for range 3 {
		_, err := c.Add()
		testnode.Must(t, err)
	}
	testnode.Must(t, c.Start(testnode.Context(t)))
	nodes := c.Nodes
	testnode.Everywhere(t, nodes, sender, http.StatusOK)

	testnode.Run(t, nodes[3], "drain")
	testnode.Run(t, nodes[1], "node", "remove", "n4")
	testnode.Run(t, nodes[3], "drain", "--undo")
	testnode.Everywhere(t, nodes[3:], sender, http.StatusServiceUnavailable)
	nodes = nodes[:3]

	survivor := nodes[1]
	revoked := grant(t, "revoked", nodes...)
	if running := testnode.Try(t, survivor, "", "recover", "--yes"); !running.Failed {
		t.Fatal("recover ran beside a running node")
	}
	nodes[0].Kill()
	testnode.Must(t, survivor.Delete("revoked.json"))
	testnode.Everywhere(t, nodes[1:], revoked, http.StatusUnauthorized)
	receipt := accepted(t, survivor, sender, "spooled")
	for _, n := range c.Nodes {
		n.Kill()
	}

	declined := testnode.Try(t, survivor, "no\n", "recover")
	contains(t, "the question", declined.Out+declined.Err, "1 files will be in force", "a.json", "nothing was changed")
	if confirmed := testnode.Try(t, survivor, "yes\n", "recover"); confirmed.Failed {
		t.Fatal(confirmed.Err)
	}
	restart(t, survivor)
	delivered(t, survivor, receipt, "spooled")

	rebuilt := nodes[0] // it still has revoked.json
	testnode.Must(t, os.RemoveAll(filepath.Join(rebuilt.DataDir, "cluster")))
	rebuilt.Join = []string{survivor.Gossip, rebuilt.Gossip}
	restart(t, rebuilt)
	testutil.Until(t, "the stale copy is gone", func() bool { return !rebuilt.Has("revoked.json") })
	grant(t, "later", rebuilt, survivor)
	refused(t, rebuilt, revoked, http.StatusUnauthorized)
	accepted(t, rebuilt, sender, "x")
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	kept, revoked := grant(t, "kept", n), grant(t, "revoked", n)
	backup := filepath.Join(t.TempDir(), "backup")
	if wrong := testnode.Try(t, n, "", "backup", backup, "--admin-token", "guess"); !wrong.Failed {
		t.Fatal("a backup was taken without the token")
	}
	contains(t, "the output", testnode.Run(t, n, "backup", backup, "--secret-file", n.SecretFile), "Saved 2 files")
	testnode.Must(t, n.Delete("revoked.json"))
	testnode.Everywhere(t, []*localcluster.Node{n}, revoked, http.StatusUnauthorized)
	grant(t, "newer", n)
	testnode.Must(t, n.Stop(testnode.Context(t)))

	contains(t, "the listing", testnode.Run(t, n, "restore", backup, "--yes"), "kept.json", "revoked.json stays revoked")
	restart(t, n)
	accepted(t, n, kept, "x")
	refused(t, n, revoked, http.StatusUnauthorized)

	elsewhere := testnode.New(t, 1, testnode.Settings).Nodes[0]
	contains(t, "the listing", testnode.Run(t, elsewhere, "restore", backup, "--yes"), "2 files will be in force", "revoked.json")
	restart(t, elsewhere)
	accepted(t, elsewhere, kept, "x")
	testutil.Until(t, "the directory is filled", func() bool { return elsewhere.Has("kept.json") })

	extracted := filepath.Join(t.TempDir(), "files")
	testnode.Run(t, nil, "restore", backup, "--extract", extracted)
	testnode.Run(t, nil, "check", filepath.Join(extracted, "revoked.json"))

	whole, err := os.ReadFile(backup)
	testnode.Must(t, err)
	if cut := testnode.Try(t, nil, "", "restore", write(t, "cut", string(whole[:len(whole)-1])), "--yes"); !cut.Failed {
		t.Fatal("a backup that was cut off was restored")
	}
}
