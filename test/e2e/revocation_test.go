package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"feedgate/admin"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func newKey(t *testing.T, n *localcluster.Node, args ...string) (key admin.Issued) {
	t.Helper()
	out := testnode.Run(t, n, append([]string{"key", "new", "--json", "--algorithm", "bcrypt"}, args...)...)
	testnode.Must(t, json.Unmarshal([]byte(out), &key))
	return key
}

// entryOf returns the one entry in a new identity's file.
func entryOf(t *testing.T, dir string, key admin.Issued) string {
	t.Helper()
	var file struct{ DataFeedIdentities []json.RawMessage }
	data, err := os.ReadFile(filepath.Join(dir, key.File))
	testutil.Must(t, err, json.Unmarshal(data, &file))
	return string(file.DataFeedIdentities[0])
}

func everywhereAtOnce(t *testing.T, nodes []*localcluster.Node, sender localcluster.Headers, status int) {
	t.Helper()
	for _, n := range nodes {
		refused(t, n, sender, status)
	}
}

func TestOneRevokedEntryStaysRevokedUnderAnyNameUntilThatIsUndone(t *testing.T) {
	t.Parallel()
	c := testnode.Start(t, 3, testnode.Settings)
	nodes, offline := c.Nodes, t.TempDir()
	var keys []admin.Issued
	entries := []string{expiringDN("carol", time.Now().Add(time.Hour))}
	for _, owner := range []string{"byId", "byKey", "kept"} {
		keys = append(keys, newKey(t, nil, "--owner", owner, "--meta", "System=billing", "--identities-dir", offline))
		entries = append(entries, entryOf(t, offline, keys[len(keys)-1]))
	}
	put := func(name string) string {
		return testnode.Try(t, nodes[0], fileOfEntries(entries...), "files", "put", "--wait", "--name", name, "-").Out
	}
	byID, byKey, kept := localcluster.Bearer(keys[0].Key), localcluster.Bearer(keys[1].Key), localcluster.Bearer(keys[2].Key)
	_, carol := localcluster.DNIdentity("carol")
	put("many.json")
	testnode.Run(t, nodes[0], "backup", filepath.Join(offline, "before"))
	accepted(t, nodes[2], byID, "x")
	contains(t, "identities", testnode.Run(t, nodes[1], "identities", keys[0].ID), "byId", "System=billing")
	open, err := nodes[2].Open(testnode.Context(t), byID, "opened before")
	testnode.Must(t, err)

	contains(t, "the revocation", testnode.Run(t, nodes[1], "key", "revoke", keys[0].ID), "owner byId, is revoked on n1, n2, n3")
	contains(t, "the revocation", testnode.Try(t, nodes[0], keys[1].Key+"\r\n", "key", "revoke", "-").Out, keys[1].ID)
	testnode.Run(t, nodes[2], "dn", "revoke", "/CN=carol")
	if reply := open.Finish(); reply.Status == http.StatusOK {
		t.Error("an upload that was open across the revocation was stored")
	}
	testnode.Run(t, nodes[0], "files", "rm", "--wait", "many.json")
	entries[1] = strings.ReplaceAll(entries[1], "$2a$", "$2b$") // the same hash
	contains(t, "putting it again", put("again.json"), "stay revoked", keys[0].ID, keys[1].ID)
	restart(t, nodes[2])
	for _, sender := range []localcluster.Headers{byID, byKey, carol} {
		everywhereAtOnce(t, nodes, sender, http.StatusUnauthorized)
	}
	everywhereAtOnce(t, nodes, kept, http.StatusOK)
	contains(t, "refusals", testnode.Run(t, nodes[0], "refusals", "revoked"), "byId", "byKey", "carol")
	if reply := refused(t, nodes[0], byID, http.StatusUnauthorized); strings.Contains(reply.Body, "byId") {
		t.Errorf("the sender is told the owner: %s", reply.Body)
	}
	contains(t, "revocations", testnode.Run(t, nodes[0], "revocations"), keys[0].ID, "CN=carol", "admin token", "many.json")
	if again := testnode.Try(t, nodes[0], "", "dn", "add", "--owner", "carol", "CN=carol", "--wait"); !again.Failed || !strings.Contains(again.Err, "--undo") {
		t.Errorf("adding a revoked DN: %+v", again)
	}
	testutil.Until(t, "the receive log has the id and the meta", func() bool {
		log, _ := os.ReadFile(filepath.Join(nodes[0].DataDir, "logs", "receive.log"))
		return strings.Contains(string(log), `"identity":"`+keys[2].ID+`","identityMeta":{"AccountId":"kept","System":"billing"}`)
	})

	testnode.Run(t, nodes[2], "key", "revoke", "--undo", keys[1].ID)
	everywhereAtOnce(t, nodes, byKey, http.StatusOK)

	c.Close()
	testnode.Run(t, nodes[0], "restore", "--yes", filepath.Join(offline, "before"))
	nodes[0].Join = nil
	restart(t, nodes[0])
	accepted(t, nodes[0], kept, "x")
	refused(t, nodes[0], byID, http.StatusUnauthorized)
}

func TestARevokedDNIsNotTakenAsAnyCertificate(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings+"  enabledAuthenticationTypes: [CERTIFICATE]").Nodes[0]
	sender := grant(t, "a", n)
	open, err := n.Open(testnode.Context(t), sender, "opened before")
	testnode.Must(t, err)
	testutil.Until(t, "the DN is revoked", func() bool { return !testnode.Try(t, n, "", "dn", "revoke", "CN=a").Failed })
	if refused(t, n, sender, http.StatusUnauthorized); open.Finish().Status == http.StatusOK {
		t.Error("an upload that was open across the revocation was stored")
	}
}

func TestAKeyFromAnotherDirectoryWorksOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, "receive: {dataFeedOwnerMetaKey: Tenant}").Nodes[0]
	const warning = "no node uses"
	if lost := testnode.Try(t, nil, "", "key", "new", "--owner", "1", "--algorithm", "bcrypt"); !strings.Contains(lost.Err, warning) {
		t.Errorf("a key for no node: %s", lost.Err)
	}
	if beside := testnode.Try(t, n, "", "dn", "add", "--owner", "1", "CN=a", "--config", n.ConfigFile); beside.Failed || strings.Contains(beside.Err, warning) {
		t.Errorf("a DN in the node's directory: %s", beside.Err)
	}
	brief := newKey(t, nil, "--owner", "1000", "--expires", "5s", "--admin-url", n.Admin, "--data-dir", n.DataDir)
	key := newKey(t, nil, "--owner", "1000", "--expires", "2h", "--admin-url", n.Admin, "--secret-file", n.SecretFile, "--wait")
	if item := delivered(t, n, accepted(t, n, localcluster.Bearer(key.Key), "x"), "x"); item.Meta.Get("Tenant") != "1000" || len(key.Nodes) != 1 {
		t.Errorf("the key %+v gives the meta %v", key.Nodes, item.Meta)
	}
	if tonight := testnode.Run(t, n, "identities", "--expires-within", "12h", "--lapsing"); !strings.Contains(tonight, key.ID) || strings.Contains(tonight, brief.ID) {
		t.Errorf("tonight:\n%s", tonight)
	}
	testnode.Everywhere(t, []*localcluster.Node{n}, localcluster.Bearer(brief.Key), http.StatusUnauthorized)
	contains(t, "refusals", testnode.Run(t, n, "refusals", "expired"), " 1000 ")
}

func TestABrokenFileIsClearedFromAnotherNode(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 3, testnode.Settings).Nodes
	sender := grant(t, "good", nodes...)
	text := testnode.Run(t, nodes[0], "files", "get", "good.json")
	for _, name := range []string{"good.json", "bad.json"} {
		testnode.Must(t, nodes[2].Drop(name, []byte("{")))
		testutil.Until(t, name+" is reported", func() bool { return strings.Contains(testnode.Run(t, nodes[0], "status"), "n3: "+name) })
	}
	contains(t, "clearing", testnode.Run(t, nodes[0], "files", "rm", "bad.json"), "n3 has cleared bad.json")
	contains(t, "clearing", testnode.Run(t, nodes[0], "files", "rm", "--broken", "good.json"), "n3 has cleared good.json")
	testutil.Until(t, "the cluster is well", func() bool { return !testnode.Try(t, nodes[1], "", "status", "--check").Failed })
	if mended, _ := os.ReadFile(filepath.Join(nodes[2].Identities, "good.json")); strings.TrimSpace(string(mended)) != text || nodes[2].Has("bad.json") {
		t.Errorf("n3 has %s", mended)
	}
	everywhereAtOnce(t, nodes, sender, http.StatusOK)
	if again := testnode.Try(t, nodes[0], "", "files", "rm", "--broken", "good.json"); !again.Failed {
		t.Errorf("with nothing to clear: %s", again.Out)
	}
}

func TestARefusalNamesTheOwnerThatARevokedDNClaims(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	sender := grant(t, "a", n)
	owners := []string{"2002", "2003"}
	for _, owner := range owners {
		testnode.Run(t, n, "dn", "add", "--owner", owner, "--wait", "CN=a")
	}
	testutil.Until(t, "the DN is revoked", func() bool { return !testnode.Try(t, n, "", "dn", "revoke", "--wait", "CN=a").Failed })
	for _, owner := range owners {
		sender["AccountId"] = owner
		refused(t, n, sender, http.StatusUnauthorized)
		contains(t, "refusals", testnode.Run(t, n, "refusals", "revoked"), " "+owner+" ")
	}
}
