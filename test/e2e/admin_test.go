package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"feedgate/admin"
	"feedgate/admin/explain"
	"feedgate/forward"
	"feedgate/node/localcluster"
	"feedgate/test/testcert"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestAnyNodeAnswersForTheClusterAsTheOpenAPIFileSays(t *testing.T) {
	t.Parallel()
	var open atomic.Bool
	stroom := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _ = io.Copy(io.Discard, r.Body); !open.Load() {
			w.Header().Set("Stroom-Status", "110")
			http.Error(w, "feed not receiving", http.StatusNotAcceptable)
		}
	}))
	defer stroom.Close()
	c := testnode.Start(t, 3, testnode.Settings+"forwardHttpDestinations: [{name: stroom, forwardUrl: '"+stroom.URL+"'}]")
	a, other := adminOf(t, c.Nodes[0]), c.Nodes[1]
	testutil.Until(t, "the cluster is well", func() bool { return adminReply[admin.Overview](a, "GET /api/cluster", "").Healthy })

	key := adminIssuesAKeyThatAnotherNodeTakes(a, other)
	adminSeesAnotherNodesSenders(a, other)
	adminSeesFilesByNodes(a, c.Nodes)
	adminDoesTheJobsOfDayTwo(a, other)
	adminRetriesOnAnotherNode(a, other, &open)
	adminSeesANodeThatIsGone(a, c)
	adminDeletesATopic(a)
	for _, line := range []string{
		"GET /healthz", "GET /readyz", "GET /metrics", "GET /api/status", "GET /api/whoami", "GET /api/topics", "GET /api/openapi.yaml",
		"GET /api/backup?stale=true", "POST /api/drain", "DELETE /api/drain",
		"POST /api/destinations/stroom/pause", "DELETE /api/destinations/stroom/pause",
	} {
		a.call(http.StatusOK, line, "")
	}
	a.call(http.StatusOK, "POST /api/failed/set-aside?feed=NONE", "{}")
	a.call(http.StatusOK, "GET /api/receipts/"+accepted(t, c.Nodes[0], localcluster.Bearer(key.Key), "x"), "")
	a.call(http.StatusOK, "POST /api/signing-key/rotate", "{}")
	if answer := adminReply[explain.Answer](a, "POST /api/explain", `{"token": "`+key.Key+`", "feed": "A"}`); !answer.Allowed ||
		answer.Identity.Source != key.File+" entry 1" || !answer.Identity.Expiry.Equal(key.Expiry) {
		t.Errorf("explained as %+v, %+v", answer, answer.Identity)
	}

	var stored struct{ DataFeedIdentities []struct{ Hash, Salt string } }
	data, err := os.ReadFile(filepath.Join(other.Identities, key.File))
	testnode.Must(t, err)
	testnode.Must(t, json.Unmarshal(data, &stored))
	secrets := []string{key.Key, stored.DataFeedIdentities[0].Hash, stored.DataFeedIdentities[0].Salt, a.credential["Authorization"][len("Bearer "):]}
	for path, item := range a.document.Paths.Map() {
		for method, operation := range item.Operations() {
			id := operation.OperationID
			body, tried := a.answered[id]
			if !tried && id != "acknowledgeLoss" && id != "acknowledgeQuietFeed" { // which need a lost disk and a silence, and have tests of their own
				t.Errorf("no reply of %s was checked", id)
			}
			if id != "getBackup" && id != "issueKey" && slices.ContainsFunc(secrets, func(s string) bool { return strings.Contains(body+a.node.Log(), s) }) {
				t.Errorf("the reply of %s, or the log, holds a secret", id)
			}
			if line := method + " " + strings.ReplaceAll(path, "{name}", "a"); strings.HasPrefix(path, "/api/") {
				a.as(nil).call(http.StatusUnauthorized, line, "")
				a.as(localcluster.Bearer(key.Key)).call(http.StatusUnauthorized, line, "")
			}
		}
	}
}

func adminIssuesAKeyThatAnotherNodeTakes(a adminAPI, other *localcluster.Node) admin.Issued {
	a.call(http.StatusBadRequest, "POST /api/keys", `{"owner": ""}`)
	key := adminReply[admin.Issued](a, "POST /api/keys", `{"owner": "1000", "expiresIn": "2h", "meta": {"System": "billing"}}`)
	adminReply[admin.FileChange](a, "PUT /api/files/later.json?wait=true", fileOfEntries(expiringDN("later", time.Now().Add(72*time.Hour))))
	for _, feed := range []string{"ONE", "TWO"} {
		sender := localcluster.Bearer(key.Key)
		sender["Feed"] = feed
		accepted(a.t, other, sender, "data")
	}
	return key
}

func adminSeesAnotherNodesSenders(a adminAPI, other *localcluster.Node) {
	t := a.t
	for range 3 {
		refused(t, other, localcluster.Headers{"X-SSL-CLIENT-S-DN": "CN=stranger"}, http.StatusUnauthorized)
	}
	if l := adminReply[admin.RefusalList](a, "GET /api/refusals?q=STRANGER", ""); l.Total != 1 || l.Refusals[0].Count != 3 || l.Refusals[0].Node != other.Name {
		t.Errorf("refusals: %+v", l)
	}
	var good, bad uint64
	for _, p := range adminReply[admin.Series](a, "GET /api/activity?step=30", "").Points {
		good, bad = good+p.Accepted, bad+p.Refused
	}
	if good != 2 || bad != 3 {
		t.Errorf("the series has %d accepted and %d refused", good, bad)
	}
	soon := adminReply[admin.IdentityList](a, "GET /api/identities?expiresAfter=0&expiresBy=12h", "")
	if soon.Total != 1 || soon.Identities[0].LastUseNode != other.Name || soon.Census.Day != 1 || soon.Census.Week != 1 {
		t.Errorf("identities: %s", a.answered["listIdentities"])
	}
	second := adminReply[admin.IdentityList](a, "GET /api/identities?offset=1&limit=1&sort=owner", "")
	if second.Total != 2 || len(second.Identities) != 1 || second.Identities[0].Owner != "later" || !second.Identities[0].LastUse.IsZero() {
		t.Errorf("identities: %s", a.answered["listIdentities"])
	}
	for _, query := range []string{"limit=0", "limit=10001", "offset=-1", "sort=size", "expiresBy=tonight"} {
		a.call(http.StatusBadRequest, "GET /api/identities?"+query, "")
	}
	contains(t, "the metrics", adminOf(t, other).call(http.StatusOK, "GET /metrics", ""),
		`feedgate_receipts_total{outcome="accepted"} 2`, `feedgate_receipts_total{outcome="unauthenticated"} 3`,
		"feedgate_received_bytes_total 8", "feedgate_slow_hashes_total 1", "feedgate_files 2", `feedgate_identities{state="live"} 2`)
}

func adminSeesFilesByNodes(a adminAPI, nodes []*localcluster.Node) {
	t := a.t
	file, sender := localcluster.DNIdentity("a")
	for range 2 { // the same bytes again are a new version
		a.call(http.StatusOK, "PUT /api/files/a.json?wait=true", string(file))
	}
	for _, n := range nodes {
		accepted(t, n, sender, "")
	}
	a.call(http.StatusConflict, "PUT /api/files/a.json?prev=0", string(file))
	a.call(http.StatusBadRequest, "PUT /api/files/a.json", "{")
	a.call(http.StatusOK, "GET /api/files/a.json?consistent=true", "")

	testnode.Must(t, nodes[2].Drop("broken.json", []byte("{\n\n]")))
	var troubled admin.FileList
	testutil.Until(t, "the broken file alone has a problem", func() bool {
		troubled = adminReply[admin.FileList](a, "GET /api/files?problems=true", "")
		return troubled.Total == 1 && troubled.Files[0].Nodes["n3"].State == "error"
	})
	if on := troubled.Files[0].Nodes; !strings.Contains(on["n3"].Error, "line 3") || on["n1"].State != "absent" {
		t.Errorf("the broken file: %+v", on)
	}
	contains(t, "status", testnode.Run(t, a.node, "status"), "has problems", "n3: broken.json: ")
	if on := adminReply[admin.FileList](a, "GET /api/files?q=a.json&limit=1", "").Files[0].Nodes["n2"]; on.State != "in step" || !on.InForce {
		t.Errorf("a good file: %+v", on)
	}

	a.call(http.StatusOK, "DELETE /api/files/a.json?wait=true", "")
	for _, n := range nodes {
		refused(t, n, sender, http.StatusUnauthorized)
	}
	grant(t, "a", nodes[1], nodes[0])
	var history []string
	for _, change := range adminReply[admin.History](a, "GET /api/history?file=a.json", "").Changes {
		history = append(history, change.Action+" "+change.Node+" "+change.By)
	}
	if want := []string{"added n2 identities directory", "deleted n1 admin token", "changed n1 admin token", "added n1 admin token"}; !slices.Equal(history, want) {
		t.Errorf("history: %q", history)
	}
}

func adminRetriesOnAnotherNode(a adminAPI, other *localcluster.Node, open *atomic.Bool) {
	var list admin.DestinationList
	testutil.Until(a.t, "both feeds are set aside", func() bool {
		list = adminReply[admin.DestinationList](a, "GET /api/destinations", "")
		return list.SetAsideTotal == 2
	})
	on := "?node=" + list.SetAside[0].Node
	if len(adminReply[[]forward.Failure](a, "GET /api/failed"+on, "")) != 2 || on != "?node="+other.Name {
		a.t.Fatalf("set aside: %+v", list)
	}
	open.Store(true)
	a.call(http.StatusNotFound, "POST /api/failed/retry?node=nobody", "{}")
	a.call(http.StatusNotFound, "POST /api/failed/retry"+on, `{"ids": ["nothing"]}`)
	a.call(http.StatusOK, "POST /api/failed/discard"+on, fmt.Sprintf(`{"ids": [%q]}`, list.SetAside[0].ID))
	if queued := adminReply[admin.Count](a, "POST /api/failed/retry"+on, "{}"); queued.Count != 1 {
		a.t.Errorf("queued %d", queued.Count)
	}
	testnode.Run(a.t, other, "drain")
}

func adminDoesTheJobsOfDayTwo(a adminAPI, other *localcluster.Node) {
	_, sender := localcluster.DNIdentity("added")
	added := adminReply[admin.Issued](a, "POST /api/certificates", `{"owner": "2002", "dn": "/CN=added", "expiresIn": "9d"}`)
	accepted(a.t, other, sender, "")
	contains(a.t, "the file", a.call(http.StatusOK, "GET /api/files/"+added.File+"/content", ""), `"CN=added"`)
	a.call(http.StatusNotFound, "GET /api/files/none.json/content", "")

	a.call(http.StatusBadRequest, "PUT /api/limits/2002", `{"requestsPerSecond": -1}`)
	a.call(http.StatusOK, "PUT /api/limits/2002?wait=true", `{"suspended": true, "bytesPerSecond": "1MiB"}`)
	refused(a.t, other, sender, http.StatusTooManyRequests)
	a.call(http.StatusOK, "GET /api/limits", "")
	a.call(http.StatusOK, "GET /api/usage?span=30d&sort=last", "")
	a.call(http.StatusOK, "POST /api/explain", `{"dn": "CN=added", "feed": "A"}`)
	a.call(http.StatusOK, "DELETE /api/limits/2002?wait=true", "")
	a.call(http.StatusNotFound, "DELETE /api/limits/2002", "")

	for body, status := range map[string]int{`{}`: 400, `{"id": "x"}`: 400, `{"id": "000000000000"}`: 404, `{"dn": "CN=added", "owner": "other"}`: 404} {
		a.call(status, "POST /api/revocations", body)
	}
	a.call(http.StatusOK, "POST /api/revocations", `{"id": "`+added.ID+`"}`)
	refused(a.t, other, sender, http.StatusUnauthorized)
	a.call(http.StatusConflict, "POST /api/certificates", `{"owner": "2002", "dn": "CN=added"}`)
	a.call(http.StatusOK, "GET /api/revocations?owner=2002", "")
	a.call(http.StatusOK, "GET /api/identities?revoked=true", "")
	a.call(http.StatusOK, "GET /api/refusals?merge=true&sender=2002", "")
	a.call(http.StatusOK, "POST /api/revocations/undo", `{"dn": "CN=added"}`)
	a.call(http.StatusNotFound, "POST /api/revocations/undo", `{"dn": "CN=added"}`)
	accepted(a.t, other, sender, "")

	a.call(http.StatusOK, "DELETE /api/files/broken.json?broken=true", "")
	if outcomes := adminReply[[]admin.Reload](a, "POST /api/reload", ""); len(outcomes) != 3 {
		a.t.Errorf("reloaded: %+v", outcomes)
	}
}

func adminSeesANodeThatIsGone(a adminAPI, c *localcluster.Cluster) {
	t, gone := a.t, c.Nodes[2]
	gone.Signal(syscall.SIGSTOP)
	o := adminReply[admin.Overview](a, "GET /api/cluster", "")
	if o.Healthy || len(o.Nodes) != 3 || o.Nodes[2].Reachable || !o.Nodes[0].Reachable {
		t.Errorf("with a frozen node: %s", a.answered["getCluster"])
	}
	gone.Kill()
	file, _ := localcluster.DNIdentity("b")
	change := adminReply[admin.FileChange](a, "PUT /api/files/b.json?wait=true&timeoutSeconds=50", string(file))
	if len(change.Nodes) != 3 || !change.Nodes[1].InForce || change.Nodes[2].InForce {
		t.Errorf("with a dead node: %+v", change)
	}
	if l := adminReply[admin.FileList](a, "GET /api/files?q=b.json", ""); l.Files[0].Nodes["n3"].State != "unreachable" || len(l.Unreachable) == 0 {
		t.Errorf("with a dead node: %+v", l)
	}
	a.call(http.StatusOK, "DELETE /api/nodes/n3", "")
}

func TestOnlyTheAuthorizationHeaderOpensTheAdminAPI(t *testing.T) {
	t.Parallel()
	n, ctx := testnode.Start(t, 1, testnode.Settings).Nodes[0], testnode.Context(t)
	a := adminOf(t, n)
	token := a.credential["Authorization"][len("Bearer "):]
	a.as(localcluster.Headers{"Cookie": "token=" + token}).call(http.StatusUnauthorized, "GET /api/status?access_token="+token, "")
	preflight := localcluster.Do(ctx, http.MethodOptions, "http://"+n.Admin+"/api/keys", "",
		localcluster.Headers{"Origin": "https://elsewhere.example", "Access-Control-Request-Method": "POST"})
	if preflight.Status != http.StatusUnauthorized || preflight.Header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("a preflight gets %+v", preflight)
	}
	profile := "http://" + n.Admin + "/debug/pprof/goroutine?debug=1"
	if reply := localcluster.Get(ctx, profile); reply.Status != http.StatusUnauthorized {
		t.Errorf("a profile without the token gets %d", reply.Status)
	}
	contains(t, "the profile", localcluster.Get(ctx, profile, a.credential).Body, "goroutine profile")
	if reply := localcluster.Get(ctx, "http://"+n.Listen+"/api/status", a.credential); reply.Status != http.StatusNotFound {
		t.Errorf("the senders' listener answers %d", reply.Status)
	}
}

func TestTheAdminListenerServesTLS(t *testing.T) {
	t.Parallel()
	ca := testcert.NewCA(t)
	cert := ca.Server(t)
	n := testnode.New(t, 1, fmt.Sprintf("admin: {tlsCert: %q, tlsKey: %q}", cert.CertFile, cert.KeyFile)).Nodes[0]
	testnode.Must(t, n.Start())
	url := "--admin-url=https://" + n.Admin
	testutil.Until(t, "the node is ready", func() bool { return !testnode.Try(t, n, "", "health", url, "--admin-ca", ca.CertFile).Failed })
	contains(t, "status", testnode.Run(t, n, "status", url, "--admin-ca", ca.CertFile), "1 of 1 nodes")
	contains(t, "the error", testnode.Try(t, n, "", "status", url).Err, "--admin-ca")

	beside := []string{"health", "--admin-listen", n.Admin, "--config"}
	testnode.Run(t, nil, append(beside, n.ConfigFile)...)
	stranger := filepath.Join(t.TempDir(), "other.yml")
	testnode.Must(t, os.WriteFile(stranger, fmt.Appendf(nil, "admin: {tlsCert: %q}", testcert.NewCA(t).Server(t).CertFile), 0o600))
	contains(t, "the error", testnode.Try(t, nil, "", append(beside, stranger)...).Err, "its certificate is not the one in")
}

func TestOnlyFilesThatAreWhollyAndLongExpiredAreRemoved(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings+"admin: {removeExpiredFilesAfter: 1s}").Nodes[0]
	a, old := adminOf(t, n), expiringDN("old", time.Now().Add(-time.Hour))
	kept := map[string]string{
		"empty.json":   fileOfEntries(),
		"mixed.json":   fileOfEntries(old, expiringDN("live", time.Now().Add(time.Hour))),
		"skipped.json": fileOfEntries(old, `{"type": "CERTIFICATE_DN"}`),
		"forever.json": `{"permissions": [{"action": "put", "user": "a", "entity": "A"}]}`,
	}
	for name, text := range kept {
		a.call(http.StatusOK, "PUT /api/files/"+name, text)
	}
	a.call(http.StatusOK, "PUT /api/files/spent.json", fileOfEntries(old, old)) // last in time and by name
	testutil.Until(t, "the file is gone", func() bool {
		return adminReply[admin.FileVersion](a, "GET /api/files/spent.json", "").Deleted && !n.Has("spent.json")
	})
	if h := adminReply[admin.History](a, "GET /api/history", ""); h.Total != len(kept)+2 || h.Changes[0].By != "expiry clean-up" {
		t.Fatalf("history: %+v", h)
	}
}
