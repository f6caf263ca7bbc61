package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"feedgate/admin"
	"feedgate/admin/termtext"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
)

func TestAnOperatorsQuestionsAreAnsweredByCommands(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	run := func(args ...string) string { return testnode.Run(t, n, args...) }
	file := fileOfEntries(expiringDN("tonight", time.Now().Add(5*time.Hour)), expiringDN("lapsed", time.Now().Add(-time.Hour)),
		expiringDN("lasting", time.Now().Add(900*time.Hour)), `{"type": "CERTIFICATE_DN"}`)
	put := testnode.Try(t, n, file, "files", "put", "--wait", "--name", "a b.json", "-")
	contains(t, "put", put.Out+put.Err, "a b.json is in force on n1", "entry 4 (line 4) is skipped")
	contains(t, "status", run("status", "--check"), "is well", "leader", "2 live, 1 expired, 1 expire within 24h", "a b.json: entry 4")
	contains(t, "files", run("files", "list"), "a b.json", "data feed identities", "entry 4")

	accepted(t, n, localcluster.Headers{"X-SSL-CLIENT-S-DN": "CN=tonight"}, "data")
	refused(t, n, localcluster.Headers{"X-SSL-CLIENT-S-DN": "CN=lapsed"}, http.StatusUnauthorized)
	contains(t, "refusals", run("refusals"), "401/315", "CN=lapsed has expired")
	contains(t, "explain", run("explain", "--dn", "/CN=lasting", "--feed", "A"), "allowed", "a b.json entry 3", "receive.authorizer is none")
	if lapsed := testnode.Try(t, n, "", "explain", "--dn", "CN=lapsed"); !lapsed.Failed || !strings.Contains(lapsed.Out, "has expired") {
		t.Errorf("explain gave %+v", lapsed)
	}

	restartGently := func() {
		testnode.Must(t, n.Stop(testnode.Context(t)))
		testnode.Must(t, n.Start())
		testnode.Must(t, n.AwaitReady(testnode.Context(t)))
	}
	restartGently()
	for flag, want := range map[string]struct {
		owner string
		used  bool
	}{"--expires-within=12h": {"tonight", true}, "--expired": {"lapsed", false}, "--owner=lasting": {"lasting", false}} {
		var l admin.IdentityList
		testnode.Must(t, json.Unmarshal([]byte(run("identities", flag, "--json")), &l))
		if l.Total != 1 || l.Identities[0].Owner != want.owner || l.Identities[0].LastUse.IsZero() == want.used {
			t.Errorf("identities %s:\n%s", flag, run("identities", flag))
		}
	}
	contains(t, "identities", run("identities", "--limit", "1"), "tonight", "(in 4h)", "ago on n1", "Showing 1 of 3")

	if rm := testnode.Try(t, n, "", "files", "rm", "--wait", "mistyped.json", "a b.json"); !rm.Failed || !strings.Contains(rm.Out, "a b.json is revoked on n1") {
		t.Errorf("rm gave %+v", rm)
	}
	contains(t, "history", run("history", "a b.json"), "added", "deleted", "admin token")
	testnode.Run(t, n, "drain")
	if check := testnode.Try(t, n, "", "status", "--check"); !check.Failed || !strings.Contains(check.Out, "n1: not ready") {
		t.Errorf("status of a drained node gave %+v", check)
	}
}

func TestExplainNamesThePermissionAndKeepsTheKeyToItself(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings+"  authorizer: authority\n").Nodes[0]
	a := adminOf(t, n)
	key := adminReply[admin.Issued](a, "POST /api/keys", `{"owner": "acme", "meta": {"System": "billing"}}`)
	a.call(http.StatusOK, "PUT /api/files/authority.json", `{"permissions": [{"action": "get", "user": "*", "entity": "*"},
		{"action": "put", "user": "acme", "system": "billing", "entity": "AUDIT"}]}`)
	wrong := key.Key[:len(key.Key)-4] + "2222"
	for _, c := range []struct {
		key, feed string
		status    int
		want      []string
	}{
		{key.Key, "AUDIT", http.StatusOK, []string{key.File + " entry 1", "authority.json entry 2", "system billing"}},
		{key.Key, "OTHER", http.StatusForbidden, []string{key.File + " entry 1", "403", "none grants it"}},
		{wrong, "AUDIT", http.StatusUnauthorized, []string{"401, Stroom status 313"}},
	} {
		result := testnode.Try(t, n, c.key+"\n", "explain", "-", "--feed", c.feed)
		contains(t, "explain", result.Out, c.want...)
		if result.Failed != (c.status != http.StatusOK) || strings.Contains(result.Out+result.Err+n.Log(), c.key[:40]) {
			t.Errorf("for %s: %+v", c.feed, result)
		}
	}
	if used := adminReply[admin.IdentityList](a, "GET /api/identities", "").Identities[0].LastUse; !used.IsZero() {
		t.Errorf("explain counted as a use at %s", used)
	}
	contains(t, "the metrics", a.call(http.StatusOK, "GET /metrics", ""), "feedgate_slow_hashes_total 1", `feedgate_receipts_total{outcome="accepted"} 0`)
	a.call(http.StatusBadRequest, "POST /api/explain", `{"token": "a", "dn": "CN=a"}`)
}

func TestTextFromFilesAndSendersCannotDriveTheTerminal(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	file := strings.Replace(fileOfEntries(expiringDN("a", time.Now().Add(time.Hour))), `"AccountId": "a"`, `"AccountId": "own\u202eer"`, 1)
	testnode.Try(t, n, file, "files", "put", "--name", "a.json", "-")
	refused(t, n, localcluster.Headers{"X-SSL-CLIENT-S-DN": "CN=own\u202eer\u009b2J"}, http.StatusUnauthorized)
	for _, command := range [][]string{{"identities"}, {"refusals"}, {"explain", "--dn", "CN=a"}} {
		for _, form := range []string{"--json=false", "--json"} {
			if out := testnode.Run(t, n, append(command, form)...); termtext.EscapeLines(out) != out || !strings.Contains(out, `own\`) {
				t.Errorf("%s %s printed %q", command, form, out)
			}
		}
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	contains(t, "version", testnode.Run(t, nil, "version"), "feedgate ", "go1.")
	contains(t, "the script", testnode.Run(t, nil, "completion", "bash"), "-C feedgate")
	for line, want := range map[string]string{"feedgate ident": "identities\n", "feedgate files put --wa": "--wait\n"} {
		shell := exec.CommandContext(testnode.Context(t), testnode.Binary())
		shell.Env = append(os.Environ(), "COMP_LINE="+line)
		if got, err := shell.Output(); err != nil || string(got) != want {
			t.Errorf("%q completes to %q, %v", line, got, err)
		}
	}
}
