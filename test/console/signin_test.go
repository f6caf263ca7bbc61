//go:build browser

package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"golang.org/x/crypto/bcrypt"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const (
	loginPage   = "Sign in with the token"
	notRenewed  = "Your session could not be renewed"
	storedToken = `JSON.parse(sessionStorage.getItem("feedgate.session.v1")).accessToken`
	password    = "correct horse"
)

// age moves the page's clock on, so that no test races a short-lived token.
func (b tab) age(by time.Duration) {
	b.t.Helper()
	b.run(script(`const now = Date.now; Date.now = () => now() + %s`, by.Milliseconds()))
	b.poll()
}

// renews waits until the token has been replaced, and the new one has worked.
func (b tab) renews(cause func()) {
	b.t.Helper()
	old := read[string](b, storedToken)
	cause()
	b.until(script(`![%s, "a.b.c"].includes(`+storedToken+`)`, old))
	b.visit("History")
	b.visit("Overview")
}

func (b tab) isSignedOut() {
	b.t.Helper()
	b.sees(loginPage)
	b.lacks("Is the cluster well?")
	if kept := read[string](b, `Object.keys(sessionStorage).join() + Object.keys(localStorage).join() + document.cookie`); kept != "" {
		b.t.Errorf("the browser still holds %s", kept)
	}
}

func (b tab) signIn(user, password string) {
	b.t.Helper()
	b.fill("User", user)
	b.fill("Password", password)
	b.press("Sign in")
}

// addUsers adds ada, an administrator, rob, who may read, and sam, who is only a sender.
func addUsers(t *testing.T, n *localcluster.Node) {
	t.Helper()
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	testnode.Must(t, err)
	testnode.Must(t, n.Drop("tbwg.users.json", fmt.Appendf(nil, `{"users": [
		{"username": "ada", "password": %q, "authorities": ["FEEDGATE_ADMIN"]},
		{"username": "rob", "password": %[1]q, "authorities": ["FEEDGATE_READ_ONLY"]},
		{"username": "sam", "password": %[1]q, "authorities": ["TB_ALLOW_WRITE"]}]}`, hash)))
	testutil.Until(t, "the users are in force", func() bool {
		return strings.Contains(localcluster.Get(t.Context(), address(n)+"api/identities", localcluster.Bearer(adminToken(t, n))).Body, `"ada"`)
	})
}

func TestAdminTokenSignsInByFormOrLink(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, "").Nodes[0]
	b := newTab(t, "status of 401")
	b.open(address(n))
	b.fill("Admin token", "guess")
	b.press(loginPage)
	b.sees("The admin token is missing or wrong")
	b.fill("Admin token", adminToken(t, n))
	b.press(loginPage)
	b.sees("Healthy", "1 of 1 node ready")
	b.do(chromedp.Reload())
	b.sees("Healthy")
	b.press("Sign out")
	b.isSignedOut()

	b.run(script(`location.hash = %s`, "token="+adminToken(t, n)))
	b.sees("Healthy")
	if got := read[string](b, "location.href"); got != address(n) {
		t.Errorf("the address bar still shows %s", got)
	}
}

func TestPasswordSessionRenewsUntilItsUserIsRevoked(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, "").Nodes[0]
	addUsers(t, n)
	b := newTab(t, "status of 401", "status of 403")
	b.open(address(n))
	b.signIn("ada", "wrong")
	b.sees("The user or the password is wrong")
	b.signIn("sam", password)
	b.sees("has neither the authority")
	b.isSignedOut()
	b.signIn("ada", password)
	b.sees("ada", "Is the cluster well?")

	b.renews(func() { b.age(time.Hour) })
	b.renews(func() { // a token that the node refuses before its time
		b.run(`const key = "feedgate.session.v1";
			sessionStorage.setItem(key, JSON.stringify({...JSON.parse(sessionStorage.getItem(key)), accessToken: "a.b.c"}))`)
		b.do(chromedp.Reload())
	})

	testnode.Must(t, n.Delete("tbwg.users.json"))
	b.sees(notRenewed)
	b.isSignedOut()
}

func TestSSORenewsSilentlyAndLogsOutAtTheProvider(t *testing.T) {
	t.Parallel()
	n, p := startWithProvider(t)
	b := newTab(t, "status of 401", "status of 502")
	signIn := func() {
		t.Helper()
		b.press("Sign in with Example")
		b.sees("sso:id1", "Updated at")
	}
	b.open(address(n) + "#/files")
	signIn()
	if got := read[string](b, "location.href"); got != address(n)+"#/files" {
		t.Errorf("the sign-in ended at %s, not at the view that it began from", got)
	}

	b.renews(func() { b.age(time.Hour) })
	b.renews(func() { b.age(time.Hour) })
	if got := p.renewals.Load(); got < 2 {
		t.Errorf("the provider saw %d renewals", got)
	}

	b.run(`window.beforeLogout = true`)
	b.press("Sign out")
	b.until(`!window.beforeLogout`)
	b.isSignedOut()
	if got := p.logouts.Load(); got != 1 {
		t.Errorf("the provider saw %d logouts", got)
	}

	for _, fault := range []*atomic.Bool{&p.refuseRenewals, &p.down} {
		signIn()
		fault.Store(true)
		b.age(time.Hour)
		b.sees(notRenewed)
		b.isSignedOut()
		fault.Store(false)
	}
}

func TestSSOTakesOnlyTheAnswerToItsOwnRequest(t *testing.T) {
	t.Parallel()
	n, p := startWithProvider(t)
	b := newTab(t, "status of 401")
	b.open(address(n) + "?code=planted&state=planted")
	b.sees("not started in this tab")
	for _, c := range []struct{ parameter, message string }{
		{"state", "not started in this tab"}, {"nonce", "belongs to another sign-in"}, {"code_challenge", "invalid_grant"},
	} {
		p.onAuthorize.Store(new(func(_ http.ResponseWriter, _ *http.Request, query url.Values) bool {
			query.Set(c.parameter, strings.Repeat("x", 43))
			return false
		}))
		b.run(`window.beforeLogin = true`)
		b.press("Sign in with Example")
		b.until(`!window.beforeLogin`)
		b.sees(c.message)
		b.isSignedOut()
	}

	// A provider that has no offline_access is asked again without it.
	p.onAuthorize.Store(new(func(w http.ResponseWriter, r *http.Request, query url.Values) bool {
		refused := strings.Contains(query.Get("scope"), "offline_access")
		if refused {
			http.Redirect(w, r, address(n)+"?error=invalid_scope&state="+query.Get("state"), http.StatusFound)
		}
		return refused
	}))
	b.press("Sign in with Example")
	b.sees("sso:id1", "Is the cluster well?")
}
