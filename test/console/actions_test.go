//go:build browser

package console_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func (b tab) upload(name string, data []byte) {
	b.t.Helper()
	path := filepath.Join(b.t.TempDir(), name)
	testnode.Must(b.t, os.WriteFile(path, data, 0o600))
	b.press("Upload a file")
	b.focus("File")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), []string{path}))
	b.until(script(`document.querySelector("[name=name]").value === %s`, name))
	b.press("Upload")
}

func answers(t *testing.T, nodes []*localcluster.Node, headers localcluster.Headers, status int) {
	t.Helper()
	for _, n := range nodes {
		if reply := n.Send(t.Context(), headers, ""); reply.Status != status {
			t.Errorf("%s answers %d %s, want %d", n.Name, reply.Status, reply.Body, status)
		}
	}
}

func TestFileIsUploadedReplacedAndRevokedOnEveryNode(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 3, testnode.Settings).Nodes
	b := asAdmin(t, nodes[1], "status of 400")
	b.visit("Files")
	b.sees("There are no files yet")

	const name = "day 1 #50%.json"
	b.upload(name, []byte(`{"dataFeedIdentities": [`))
	b.until(`document.querySelector("dialog .notice.bad")`)
	b.closeDialog("Cancel")

	first, alice := localcluster.DNIdentity("alice")
	b.upload(name, first)
	b.sees("in force on n1", "in force on n2", "in force on n3")
	answers(t, nodes, alice, http.StatusOK)
	b.closeDialog("Close")
	b.until(`document.querySelector("tbody")?.innerText.match(/in step/g)?.length === 3`)

	second, bob := localcluster.DNIdentity("bob")
	b.upload(name, second)
	b.sees("Replace " + name + "?")
	answers(t, nodes, alice, http.StatusOK)
	b.press("Replace")
	b.sees("is uploaded")
	answers(t, nodes, alice, http.StatusUnauthorized)
	b.closeDialog("Close")

	b.visit("History")
	b.sees("added", "changed", "admin token")
	b.visit("Files")
	b.press("Revoke " + name)
	b.until(`document.activeElement.textContent === "Cancel"`)
	b.closeDialog("Cancel")
	answers(t, nodes, bob, http.StatusOK)
	b.press("Revoke " + name)
	b.press("Revoke")
	b.sees("revoked on n1", "revoked on n2", "revoked on n3")
	answers(t, nodes, bob, http.StatusUnauthorized)
	b.closeDialog("Close")

	nodes[2].Kill()
	b.visit("Overview")
	b.sees("n3: unreachable", "2 of 3 nodes ready", "Unknown on n3", "Not counting n3")
}

func TestIssuedKeyWorksAndIsShownOnce(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, testnode.Settings).Nodes[0]
	b := asAdmin(t, n)
	b.visit("Identities")
	b.press("Issue a key")
	b.fill("Owner", "payments")
	b.fill("Expires in", "5h")
	b.fill("Meta (optional)", "System")
	b.press("Issue")
	b.sees("must have the form Name=value")
	b.fill("Meta (optional)", "System=ledger")
	b.press("Issue")
	b.sees("shown only this once", "in force on n1")
	key := read[string](b, `document.querySelector(".key").textContent`)
	b.closeDialog("Close")
	if read[bool](b, script(`(document.documentElement.textContent + JSON.stringify(sessionStorage)).includes(%s)`, key)) {
		t.Error("the page still holds the key")
	}

	testnode.Everywhere(t, []*localcluster.Node{n}, localcluster.Bearer(key), http.StatusOK)
	item, err := n.AwaitDelivered(testnode.Context(t), n.Send(t.Context(), localcluster.Bearer(key), "hello").Body)
	testnode.Must(t, err)
	if item.Meta.Get("AccountId") != "payments" || item.Meta.Get("System") != "ledger" {
		t.Errorf("the key's data has the meta %v", item.Meta)
	}
	b.sees("payments", "in 4 h")
	b.visit("Overview")
	b.sees("1 within 24 h")

	b.visit("Refusals")
	b.press("Explain a credential")
	b.fill("Credential", key)
	b.fill("Feed", "TEST")
	b.press("Explain")
	b.sees("This sender is accepted", "System: ledger")
}

// stroom is a destination that refuses all for good until it is told to accept.
type stroom struct {
	accepting atomic.Bool
	accepted  atomic.Int64
}

func (s *stroom) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body) // a node does not believe a reply that comes sooner
	if s.accepting.Load() {
		s.accepted.Add(1)
		return
	}
	w.Header().Set("Stroom-Status", "110")
	http.Error(w, "Stroom Status 110 - Feed is not set to receive data", http.StatusNotAcceptable)
}

// startWithSetAside returns a node that has set aside one aggregate of each feed.
func startWithSetAside(t *testing.T, feeds ...string) (*localcluster.Node, *stroom) {
	t.Helper()
	destination := &stroom{}
	server := httptest.NewServer(destination)
	t.Cleanup(server.Close)
	nodes := testnode.Start(t, 1, testnode.Settings+"forwardHttpDestinations: [{name: stroom, forwardUrl: "+server.URL+"}]\n").Nodes
	n := nodes[0]
	file, alice := localcluster.DNIdentity("alice")
	testnode.Must(t, n.Drop("alice.json", file))
	testnode.Everywhere(t, nodes, alice, http.StatusOK)
	for _, alice["Feed"] = range feeds {
		n.Send(t.Context(), alice, "hello")
	}
	testutil.Until(t, "all is set aside", func() bool {
		return strings.Count(localcluster.Get(t.Context(), address(n)+"api/failed", localcluster.Bearer(adminToken(t, n))).Body, `"id"`) == len(feeds)
	})
	return n, destination
}

func TestSetAsideDataIsRetriedOrDiscarded(t *testing.T) {
	t.Parallel()
	n, destination := startWithSetAside(t, "ONE", "TWO", "THREE")
	b := asAdmin(t, n)
	b.sees("3 set aside")
	b.visit("Destinations")
	destination.accepting.Store(true)
	act := func(action, feed, outcome string) {
		t.Helper()
		b.press(read[string](b, script(`[...[...document.querySelectorAll("tr")].find((row) => row.cells[1].firstChild?.textContent === %s)
			.querySelectorAll("button")].find((button) => button.textContent === %s).ariaLabel`, feed, action)))
		b.sees("1 item of " + feed)
		b.press(action)
		b.sees(outcome)
		b.closeDialog("Close")
	}
	act("Retry", "ONE", "n1 has queued 1 aggregate again")
	act("Discard", "TWO", "n1 has deleted 1 item of TWO")
	b.press("Retry all")
	b.press("Retry")
	b.sees("n1 has queued 1 aggregate again", "Nothing is set aside")
	testutil.Until(t, "the two that were retried have arrived", func() bool { return destination.accepted.Load() == 2 })
}

func TestReadOnlyUserSeesNoWriteControls(t *testing.T) {
	t.Parallel()
	n, _ := startWithSetAside(t, "AUDIT")
	addUsers(t, n)
	b := newTab(t)
	b.open(address(n))
	b.signIn("rob", password)
	b.sees("rob (read-only)")
	for view, row := range map[string]string{"Files": "alice.json", "Identities": "CN=alice", "Destinations": "AUDIT"} {
		b.visit(view)
		b.sees(row)
		if buttons := read[string](b, `[...document.querySelectorAll("main button")].map((b) => b.textContent).join()`); buttons != "" {
			t.Errorf("%s offers %s", view, buttons)
		}
	}
}
