package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testsso"
	"feedgate/test/testutil"
)

func TestLoginsOutliveRotationAndTheQuorumButNotTheirPassword(t *testing.T) {
	provider := testsso.Start(t)
	ssoToken := provider.Token(t, "erin")
	provider.Down.Store(true)
	nodes := testnode.Start(t, 3, testnode.Settings+fmt.Sprintf(`
spring: {security: {oauth2: {resourceserver: {jwt: {issuer-uri: %q}}}}}
security: {api-keys: {sessions: {keepAliveLoginMs: 60000}}}`, provider.URL)).Nodes
	key, public := newRSAKey(t)
	dropTimeBaseUsers(t, nodes, "tb", public)
	refused(t, nodes[0], localcluster.Bearer(ssoToken), http.StatusServiceUnavailable)

	t.Log("errors are OAuth2's")
	old := oauthLogin(t, nodes[0], "web", "ok-tb", "pw")
	web, answers := basicLogin("web", "secret"), map[string]bool{}
	for _, user := range []string{"ok-tb", "nobody"} {
		answers[postTo(t, nodes[1], "/oauth/token", "grant_type=password&password=no&username="+user, web, http.StatusBadRequest, nil)] = true
	}
	if len(answers) != 1 {
		t.Errorf("an unknown user can be told from a wrong password: %v", answers)
	}
	for form, want := range map[string]string{
		"":                                   "400 invalid_request",
		"grant_type=implicit":                "400 unsupported_grant_type",
		"grant_type=password&scope=all":      "400 invalid_scope",
		"grant_type=password&username=ok-tb": "400 invalid_grant",
		"grant_type=refresh_token&refresh_token=" + old.Access: "401 invalid_token",
	} {
		reply := localcluster.Do(testnode.Context(t), http.MethodPost, "http://"+nodes[2].Listen+"/oauth/token", form, web)
		if status, code, _ := strings.Cut(want, " "); fmt.Sprint(reply.Status) != status || !strings.Contains(reply.Body, code) {
			t.Errorf("%.40s gets %d %s, want %s", form, reply.Status, reply.Body, want)
		}
	}
	postTo(t, nodes[1], "/oauth/token", "grant_type=password", basicLogin("web", "wrong"), http.StatusUnauthorized, nil)
	postTo(t, nodes[1], "/oauth/check", "token="+old.Refresh, web, http.StatusBadRequest, nil)
	contains(t, "the check", postTo(t, nodes[2], "/oauth/check", "token="+old.Access, web, http.StatusOK, nil), `"active":true`, `"user_name":"ok-tb"`)
	contains(t, "authInfo", localcluster.Get(testnode.Context(t), "http://"+nodes[0].Listen+"/api/v0/authInfo").Body, `"provider_type":"SSO"`)

	t.Log("rotation keeps tokens unless it is told to end them")
	testnode.Run(t, nodes[1], "rotate-signing-key")
	accepted(t, nodes[2], localcluster.Bearer(old.Access), "x")
	testnode.Run(t, nodes[2], "rotate-signing-key", "--end-tokens")
	testnode.Everywhere(t, nodes, localcluster.Bearer(old.Access), http.StatusUnauthorized)

	t.Log("a new password ends the user's tokens")
	old = oauthLogin(t, nodes[1], "web", "ok-tb", "pw")
	testnode.Everywhere(t, nodes, localcluster.Bearer(old.Access), http.StatusOK)
	dropTimeBaseUsers(t, nodes, "tb", public)
	testnode.Everywhere(t, nodes, localcluster.Bearer(old.Access), http.StatusUnauthorized)
	postTo(t, nodes[0], "/oauth/token", "grant_type=refresh_token&refresh_token="+old.Refresh, web, http.StatusUnauthorized, nil)

	t.Log("one node alone still logs users in")
	lost := sessionLogin(t, nodes[1], nodes[2], "ok-tb", key, http.StatusOK)
	nodes[1].Kill()
	nodes[2].Kill()
	refused(t, nodes[0], lost.credential(), http.StatusUnauthorized)
	accepted(t, nodes[0], sessionLogin(t, nodes[0], nodes[0], "ok-tb", key, http.StatusOK).credential(), "x")
	accepted(t, nodes[0], localcluster.Bearer(oauthLogin(t, nodes[0], "web", "ok-tb", "pw").Access), "x")
}

func TestSettingsDefineKeysAndMistakesAreReported(t *testing.T) {
	const secret = "a secret of fair length"
	nodes := testnode.Start(t, 1, testnode.Settings+`
security:
  oauth2: {users: [{username: robot, authorities: [TB_ALLOW_WRITE]}]}
  api-keys-provider:
    api-keys: [{name: full, key: `+secret+`, user: robot}, {name: none, key: `+secret+`, user: robot, authorities: []}]
`).Nodes
	n, full := nodes[0], signedByKey("full", secret, "POST/datafeedx")()
	refused(t, n, signedByKey("none", secret, "POST/datafeedx")(), http.StatusForbidden)

	// A good certificate does not excuse a wrong signature, and nothing is stored without a right one.
	both := grant(t, "acme", n)
	both["X-Deltix-ApiKey"], both["X-Deltix-Signature"] = "full", deltixSignature([]byte(secret), "other")
	refused(t, n, both, http.StatusUnauthorized)
	postTo(t, n, "/datafeed?Feed=A&Feed=B", "x", signedByKey("full", secret, "POST/datafeedfeed=Ax")(), http.StatusUnauthorized, nil)
	delivered(t, n, accepted(t, n, full, "x"), "x")
	items := 0
	testnode.Must(t, localcluster.EachDelivered(n.Output, func(localcluster.Item) { items++ }))
	if items != 1 {
		t.Errorf("%d items were delivered, want 1", items)
	}

	mirrorFile(t, nodes, "authority.json", `{"permissions": []}`)
	mirrorFile(t, nodes, "clash.json", `{"apiKeys": [{"name": "full", "key": "another secret altogether", "user": "robot"}]}`)
	refused(t, n, full, http.StatusUnauthorized)
	for _, warning := range []string{"authority.json has no effect", "has different secrets in clash.json entry 1 and the settings entry 2"} {
		testutil.Until(t, "the log says "+warning, func() bool { return strings.Contains(n.Log(), warning) })
	}
	if shown := testnode.Run(t, nil, "check", n.ConfigFile) + n.Log(); strings.Contains(shown, secret) {
		t.Errorf("the secret is shown:\n%s", shown)
	}
}
