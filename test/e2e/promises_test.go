package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const quickRestart = "cluster: {catchUpWait: 300ms}\n"

func TestEverything200IsDeliveredAfterAKillUnderLoad(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	sender := grant(t, "a", n)

	var mu sync.Mutex
	var senders sync.WaitGroup
	acknowledged, ctx := map[string]string{}, testnode.Context(t)
	for worker := range 8 {
		senders.Go(func() {
			for i := range 10_000 {
				data := strings.Repeat(fmt.Sprintf("%d-%d ", worker, i), 1+i%7*i%7*20_000*(worker%2))
				reply := n.Send(ctx, sender, data)
				if reply.Status != http.StatusOK {
					return
				}
				mu.Lock()
				acknowledged[reply.Body] = data
				if len(acknowledged) == 200 {
					n.Kill()
				}
				mu.Unlock()
			}
		})
	}
	senders.Wait()
	if len(acknowledged) < 200 {
		t.Fatalf("only %d requests were accepted", len(acknowledged))
	}

	restart(t, n)
	testnode.Run(t, n, "drain")
	missing := len(acknowledged)
	testnode.Must(t, localcluster.EachDelivered(n.Output, func(item localcluster.Item) {
		if id := item.Meta.Get("ReceiptId"); acknowledged[id] == string(item.Data) {
			delete(acknowledged, id)
			missing--
		}
	}))
	if missing != 0 {
		t.Fatalf("%d acknowledged items were not delivered with their bytes", missing)
	}
}

func TestReceivingGoesOnWithoutAQuorumAndAfterARestartAlone(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 3, testnode.Settings+quickRestart).Nodes
	kept, revoked := grant(t, "kept", nodes...), grant(t, "revoked", nodes...)
	nodes[0].Kill()
	nodes[1].Kill()
	alone := nodes[2]
	accepted(t, alone, kept, "without a quorum")

	testnode.Must(t, alone.Delete("revoked.json"))
	testnode.Everywhere(t, nodes[2:], revoked, http.StatusUnauthorized)
	restart(t, alone)
	delivered(t, alone, accepted(t, alone, kept, "alone"), "alone")
	refused(t, alone, revoked, http.StatusUnauthorized)

	restart(t, nodes[0]) // a quorum again: the deletion is committed
	testnode.Everywhere(t, nodes[:1], revoked, http.StatusUnauthorized)
}

func TestARevokedIdentityStaysRevoked(t *testing.T) {
	t.Parallel()
	c := testnode.Start(t, 3, testnode.Settings+"cluster: {catchUpWait: 1m}\n")
	nodes := c.Nodes
	sender := grant(t, "a", nodes...)
	stale, err := os.ReadFile(filepath.Join(nodes[0].Identities, "a.json"))
	testnode.Must(t, err)
	nodes[0].Kill()
	testnode.Must(t, nodes[1].Delete("a.json"))
	testnode.Everywhere(t, nodes[1:], sender, http.StatusUnauthorized)

	settled := func(situation string) {
		t.Helper()
		refused(t, nodes[0], sender, http.StatusUnauthorized)
		testutil.Until(t, "the copy is gone "+situation, func() bool { return !nodes[0].Has("a.json") })
		grant(t, situation, nodes...) // whatever else n1 proposed has been committed by now
		for _, n := range nodes {
			refused(t, n, sender, http.StatusUnauthorized)
		}
	}
	restart(t, nodes[0])
	settled("after-a-restart")

	nodes[0].Kill()
	testnode.Must(t, os.RemoveAll(nodes[0].DataDir))
	testnode.Must(t, nodes[0].Drop("a.json", stale))
	restart(t, nodes[0])
	settled("after-a-rebuild")

	testnode.Must(t, nodes[0].Drop("a.json", stale)) // on purpose, on a running node
	testnode.Everywhere(t, nodes, sender, http.StatusOK)
}

func TestNoAccidentRevokes(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 3, testnode.Settings).Nodes
	cut, moved := grant(t, "cut", nodes...), grant(t, "moved", nodes...)

	testnode.Must(t, nodes[1].Drop("cut.json", []byte("{\"dataFeedIdentities\": [\n{\"type\": ")))
	testutil.Until(t, "the half-written file is reported", func() bool { return strings.Contains(nodes[1].Log(), "line 2") })

	testnode.Must(t, os.Rename(nodes[0].Identities, nodes[0].Identities+".unmounted"))
	testnode.Must(t, os.MkdirAll(nodes[0].Identities, 0o700))
	testutil.Until(t, "the empty directory is refilled", func() bool { return nodes[0].Has("moved.json") && nodes[0].Has("cut.json") })

	grant(t, "later", nodes...)
	for _, n := range nodes {
		accepted(t, n, cut, "x")
		accepted(t, n, moved, "x")
	}
}

func TestASenderCannotChooseWhoItIsAndItsKeyIsKeptNowhere(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings+"log: {level: debug}\n").Nodes[0]
	key := testnode.Run(t, n, "key", "new", "--owner", "1000", "--meta", "System=fixed,really", "--algorithm", "bcrypt")
	sender := localcluster.Bearer(key)
	testnode.Everywhere(t, []*localcluster.Node{n}, sender, http.StatusOK)

	sender["AccountId"], sender["UploadUserId"], sender["System"] = "2000", "root", "claimed"
	item := delivered(t, n, accepted(t, n, sender, "data"), "data")
	for name, want := range map[string]string{"AccountId": "1000", "UploadUserId": "1000", "System": "fixed,really"} {
		if got := item.Meta.Get(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	telling := key[20:60]
	wrong := refused(t, n, localcluster.Bearer("sdk_001_"+strings.Repeat("A", 12)+key[20:]), http.StatusUnauthorized)
	if strings.Contains(fmt.Sprint(wrong, string(item.Meta.Encode())), telling) {
		t.Error("the key is in a reply or in meta")
	}
	testnode.Must(t, n.Stop(testnode.Context(t)))
	testnode.Must(t, filepath.WalkDir(n.Home, func(path string, _ fs.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte(telling)) {
			t.Errorf("the key is in %s", path)
		}
		return err
	}))
}
