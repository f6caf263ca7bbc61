package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/admin"
	"feedgate/admin/explain"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testsso"
	"feedgate/test/testutil"
)

func adminPassword(user, password string) localcluster.Headers {
	return localcluster.Headers{"Authorization": "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))}
}

func adminAccessToken(t *testing.T, n *localcluster.Node, user string) string {
	t.Helper()
	reply := localcluster.Do(testnode.Context(t), http.MethodPost, "http://"+n.Listen+"/oauth/token", "grant_type=password&password=pw&username="+user,
		adminPassword("web", "secret"), localcluster.Headers{"Content-Type": "application/x-www-form-urlencoded"})
	var tokens struct {
		Access string `json:"access_token"`
	}
	if json.Unmarshal([]byte(reply.Body), &tokens) != nil || tokens.Access == "" {
		t.Fatalf("no token for %s: %+v", user, reply)
	}
	return tokens.Access
}

// adminWithUsers starts a node with SSO, and with users whose password is pw.
func adminWithUsers(t *testing.T) (adminAPI, *testsso.Provider) {
	provider := testsso.Start(t)
	n := testnode.Start(t, 1, testnode.Settings+fmt.Sprintf("spring: {security: {oauth2: {resourceserver: {jwt: {issuer-uri: %q}}}}}", provider.URL)).Nodes[0]
	a, hash := adminOf(t, n), testnode.Try(t, nil, "pw\n", "password").Out
	a.call(http.StatusOK, "PUT /api/files/users.json?wait=true", fmt.Sprintf(`{"hub": %q}`, hash))
	a.call(http.StatusOK, "PUT /api/files/tbwg.users.json?wait=true", fmt.Sprintf(`{"users": [
		{"username": "ada", "password": %q, "authorities": ["FEEDGATE_ADMIN"]},
		{"username": "rob", "password": %[1]q, "authorities": ["FEEDGATE_READ_ONLY"]},
		{"username": "sam", "password": %[1]q, "authorities": ["TB_ALLOW_WRITE"]},
		{"username": "sso:erin", "authorities": ["FEEDGATE_READ_ONLY"]}],
		"apiKeys": [{"name": "sams", "key": "0123456789abcdef0123", "user": "sam"}]}`, hash))
	sso := localcluster.Bearer(provider.Token(t, "erin"))
	testutil.Until(t, "the node knows the provider", func() bool {
		return localcluster.Get(testnode.Context(t), "http://"+n.Admin+"/api/whoami", sso).Status == http.StatusOK
	})
	return a, provider
}

func TestUsersMayDoWhatTheirAuthorityAllows(t *testing.T) {
	t.Parallel()
	a, provider := adminWithUsers(t)
	token := func(user string) localcluster.Headers { return localcluster.Bearer(adminAccessToken(t, a.node, user)) }
	for _, reader := range []localcluster.Headers{adminPassword("rob", "pw"), token("rob"), localcluster.Bearer(provider.Token(t, "erin"))} {
		if caller := adminReply[admin.Caller](a.as(reader), "GET /api/whoami", ""); caller.MayWrite {
			t.Errorf("%+v may write", caller)
		}
		for path, item := range a.document.Paths.Map() {
			for method, operation := range item.Operations() {
				if line := method + " " + strings.ReplaceAll(path, "{name}", "users.json"); operation.Extensions["x-authority"] == "admin" {
					a.as(reader).call(http.StatusForbidden, line, "{}")
				} else if strings.HasPrefix(path, "/api/receipts/") {
					a.as(reader).call(http.StatusNotFound, line, "")
				} else if method == http.MethodGet {
					a.as(reader).call(http.StatusOK, line, "")
				}
			}
		}
	}
	for _, sender := range []localcluster.Headers{adminPassword("sam", "pw"), token("sam"), localcluster.Bearer(provider.Token(t, "ada"))} {
		a.as(sender).call(http.StatusForbidden, "GET /api/status", "")
	}
	browser := adminPassword("ada", "pw")
	browser["Sec-Fetch-Site"] = "cross-site"
	for _, nobody := range []localcluster.Headers{adminPassword("ada", "wrong"), adminPassword("hub", "pw"), localcluster.Bearer("a.b.c"), browser} {
		a.as(nobody).call(http.StatusUnauthorized, "GET /api/status", "")
	}

	ada := token("ada")
	if reply := localcluster.Get(testnode.Context(t), "http://"+a.node.Admin+"/debug/pprof/", ada); reply.Status != http.StatusForbidden {
		t.Errorf("a user's call for profiles gets %d", reply.Status)
	}
	remove := exec.CommandContext(testnode.Context(t), testnode.Binary(), "files", "rm", "tbwg.users.json", "--admin-url", a.node.Admin, "--admin-user", "ada")
	remove.Env = append(os.Environ(), "FEEDGATE_ADMIN_PASSWORD=pw")
	testnode.Must(t, remove.Run())
	contains(t, "the history", testnode.Run(t, a.node, "history"), "user ada")
	a.as(ada).call(http.StatusUnauthorized, "GET /api/status", "")
	a.as(adminPassword("ada", "pw")).call(http.StatusUnauthorized, "GET /api/status", "")
}

func TestEachKindOfCredentialIsListedAndExplained(t *testing.T) {
	t.Parallel()
	a, provider := adminWithUsers(t)
	for _, c := range []struct {
		question explain.Question
		status   int
		source   string
	}{
		{explain.Question{User: "hub", Password: "pw"}, http.StatusOK, "users.json entry 1"},
		{explain.Question{User: "sam", Password: "pw"}, http.StatusOK, "tbwg.users.json entry 3"},
		{explain.Question{User: "rob"}, http.StatusForbidden, "tbwg.users.json entry 2"},
		{explain.Question{Token: adminAccessToken(t, a.node, "sam")}, http.StatusOK, "tbwg.users.json entry 3"},
		{explain.Question{Token: provider.Token(t, "erin"), Action: "get"}, http.StatusForbidden, provider.URL},
		{explain.Question{APIKey: "sams"}, http.StatusOK, "tbwg.users.json entry 5"},
		{explain.Question{APIKey: "none"}, http.StatusUnauthorized, ""},
		{explain.Question{User: "sam", Password: "wrong"}, http.StatusUnauthorized, ""},
		{explain.Question{}, http.StatusUnauthorized, ""},
	} {
		body, err := json.Marshal(c.question)
		testnode.Must(t, err)
		answer, source := adminReply[explain.Answer](a, "POST /api/explain", string(body)), ""
		if answer.Identity != nil {
			source = answer.Identity.Source
		}
		if answer.Status != c.status || source != c.source {
			t.Errorf("%.60s is explained as %s", body, a.answered["explain"])
		}
	}

	accepted(t, a.node, adminPassword("hub", "pw"), "data")
	contains(t, "the user", testnode.Run(t, a.node, "identities", "--type", "password"), "hub", "never", "ago on n1")
	contains(t, "check", testnode.Run(t, nil, "check", filepath.Join(a.node.Identities, "tbwg.users.json")), `USER "ada"`, `API_KEY "sam"`)
	a.call(http.StatusOK, "PUT /api/files/more.json", `{"apiKeys": [{"name": "sams", "key": "another-0123456789abcdef", "user": "sam"}]}`)
	contains(t, "status", testnode.Run(t, a.node, "status"), `"sams" has different secrets in more.json entry 1 and tbwg.users.json entry 5`)
}
