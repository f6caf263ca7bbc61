package e2e

import (
	"archive/zip"
	"bytes"
	"crypto/rand"
	"errors"
	"flag"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/internal/durable"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

var writeFixture = flag.String("write-fixture", "", "save what this build stores as testdata/stored-NAME.zip")

// What every fixture holds.
const (
	fixtureSetAside = "refused by the destination"
	fixtureSmall    = "in the spool's log"
	fixtureUsers    = `{"users": [{"name": "u", "project": "ARGO", "token": "` + argoAdminKey + `", "roles": ["admin"]}]}`
)

func fixtureLarge() string { return strings.Repeat("in a file of its own\n", 20_000) }

// fixtureNode is a node with messaging and one HTTP destination. Its paths are relative, so that none is stored.
func fixtureNode(t *testing.T, destination http.HandlerFunc) *localcluster.Node {
	server := httptest.NewServer(destination)
	t.Cleanup(server.Close)
	n := testnode.New(t, 1, testnode.Settings+`  log: {enabled: false}
cluster: {snapshotEvery: 8, electionTimeout: 50ms}
messaging: {enabled: true, minFreeSpace: 0, mqttListen: "", maxAge: 0}
forwardHttpDestinations: [{name: stroom, forwardUrl: "`+server.URL+`"}]`).Nodes[0]
	n.Output, n.Flags = "", []string{"--data-dir", "data", "--identities-dir", "identities"}
	return n
}

func TestWhatEachReleaseStoredOpensWhole(t *testing.T) {
	t.Parallel()
	if *writeFixture != "" {
		saveFixture(t, filepath.Join("testdata", "stored-"+*writeFixture+".zip"))
	}
	fixtures, _ := filepath.Glob("testdata/stored-*.zip")
	if len(fixtures) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) { openFixture(t, fixture) })
	}
}

func openFixture(t *testing.T, fixture string) {
	arrived := t.TempDir()
	n := fixtureNode(t, func(w http.ResponseWriter, r *http.Request) {
		aggregate, err := io.ReadAll(r.Body)
		if err != nil || durable.WriteFile(filepath.Join(arrived, rand.Text()+".zip"), aggregate) != nil {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	archive, err := zip.OpenReader(fixture)
	testnode.Must(t, err)
	defer archive.Close()
	testnode.Must(t, os.CopyFS(n.Home, archive))
	key, err := os.ReadFile(filepath.Join(n.Home, "key"))
	testnode.Must(t, err)
	restart(t, n)

	_, revoked := localcluster.DNIdentity("revoked")
	contains(t, "the identities", testnode.Run(t, n, "identities", "--owner", "1000", "--json"), `"lastUse`)
	accepted(t, n, localcluster.Bearer(string(key)), "new")
	refused(t, n, revoked, http.StatusUnauthorized)
	contains(t, "the metrics", localcluster.Get(t.Context(), "http://"+n.Admin+"/metrics").Body, "feedgate_slow_hashes_total 0\n")
	contains(t, "the history", testnode.Run(t, n, "history", "revoked.json"), "deleted")
	contains(t, "the rotation", testnode.Run(t, n, "rotate-signing-key"), "still work: 1")

	pulled := callArgo(t, n, "POST", "subscriptions/kept:pull", `{"maxMessages": "9"}`)
	if !strings.Contains(pulled, inBase64([]byte("unread"))) || strings.Contains(pulled, inBase64([]byte("acknowledged"))) {
		t.Errorf("pulled %s, want only the unread message", pulled)
	}

	contains(t, "the retry", testnode.Run(t, n, "failed", "retry"), "Queued 1 ")
	testnode.Run(t, n, "drain")
	missing := map[string]bool{fixtureSetAside: true, fixtureSmall: true, fixtureLarge(): true, "new": true}
	testnode.Must(t, localcluster.EachDelivered(arrived, func(item localcluster.Item) {
		if item.Meta.Get("AccountId") == "1000" {
			delete(missing, string(item.Data))
		}
	}))
	if len(missing) > 0 {
		t.Errorf("%d items were not delivered", len(missing))
	}

	restored := testnode.New(t, 1, testnode.Settings).Nodes[0]
	testnode.Run(t, restored, "restore", filepath.Join(n.Home, "backup"), "--yes")
	restart(t, restored)
	accepted(t, restored, localcluster.Bearer(string(key)), "x")
	refused(t, restored, revoked, http.StatusUnauthorized)
}

func saveFixture(t *testing.T, fixture string) {
	n := fixtureNode(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Stroom-Status", "110")
		w.WriteHeader(http.StatusNotAcceptable)
	})
	nodes := []*localcluster.Node{n}
	restart(t, n)
	key := testnode.Run(t, n, "key", "new", "--owner", "1000", "--expires", "30000d")
	sender, revoked := localcluster.Bearer(key), grant(t, "revoked", n)
	testnode.Must(t, n.Delete("revoked.json"))
	testnode.Everywhere(t, nodes, revoked, http.StatusUnauthorized)
	testnode.Everywhere(t, nodes, sender, http.StatusOK)
	testnode.Run(t, n, "rotate-signing-key")

	roles, err := os.ReadFile("../../examples/argo/roles.json")
	testnode.Must(t, err)
	mirrorFile(t, nodes, "roles.json", "%s", roles)
	mirrorFile(t, nodes, "argo-users.json", "%s", fixtureUsers)
	subscribeTo(t, n, "kept")
	for _, text := range []string{"acknowledged", "unread"} {
		callArgo(t, n, "POST", "topics/kept:publish", `{"messages": [{"data": "`+inBase64([]byte(text))+`"}]}`)
	}
	callArgo(t, n, "POST", "subscriptions/kept:pull", `{"maxMessages": "1"}`)
	callArgo(t, n, "POST", "subscriptions/kept:acknowledge", `{"ackIds": ["projects/ARGO/subscriptions/kept:0"]}`)
	testutil.Until(t, "there is a snapshot", func() bool { return strings.Contains(n.Log(), "snapshot complete") })

	accepted(t, n, sender, fixtureSetAside)
	testutil.Until(t, "it is set aside", func() bool { return testnode.Run(t, n, "failed", "list", "--json") != "[]" })
	testnode.Must(t, n.Stop(testnode.Context(t)))
	settings, err := os.ReadFile(n.ConfigFile)
	testnode.Must(t, err)
	testnode.Must(t, os.WriteFile(n.ConfigFile, bytes.Replace(settings, []byte("Frequency: 50ms"), []byte("Frequency: 1h"), 1), 0o600))
	restart(t, n)
	accepted(t, n, sender, fixtureSmall)
	accepted(t, n, sender, fixtureLarge())
	testnode.Run(t, n, "backup", filepath.Join(n.Home, "backup"))
	testnode.Must(t, n.Stop(testnode.Context(t)))

	testnode.Must(t, os.WriteFile(filepath.Join(n.Home, "key"), []byte(key), 0o600))
	testnode.Must(t, errors.Join(os.Remove(n.LogFile), os.Remove(filepath.Join(n.DataDir, "admin-token"))))
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	testnode.Must(t, errors.Join(archive.AddFS(os.DirFS(n.Home)), archive.Close()))
	testnode.Must(t, os.WriteFile(fixture, packed.Bytes(), 0o644))
}
