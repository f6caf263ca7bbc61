//go:build browser

package console_test

import (
	"archive/zip"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestSendersTextStaysTextAndFitsEveryScreen(t *testing.T) {
	t.Parallel()
	const markup = `<img src=x onerror=alert(1)>`
	n, _ := startWithSetAside(t, "AUDIT")
	testnode.Must(t, n.Drop(markup+".json", fmt.Appendf(nil, `{"dataFeedIdentities": [{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s",
		"expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": %q}}]}`, strings.Repeat("W", 200), markup)))
	_, alice := localcluster.DNIdentity("alice")
	alice["Compression"] = "ZIP"
	for _, entry := range []string{strings.Repeat("W", 300), markup} {
		if reply := n.Send(t.Context(), alice, encryptedZip(t, entry)); reply.Status == http.StatusOK {
			t.Fatal("an encrypted zip was accepted")
		}
	}
	b := asAdmin(t, n)
	for _, view := range []string{"Files", "Identities", "Refusals", "History", "Destinations", "Senders", "alice", "AUDIT", "Overview", "n1"} {
		if title := map[string]string{"alice": "Owner", "AUDIT": "Feed", "n1": "Node"}[view]; title != "" {
			b.follow(view, title)
		} else if b.visit(view); view != "Destinations" && view != "Senders" {
			b.sees(markup)
		}
		if read[int](b, `document.querySelectorAll("main img").length`) > 0 {
			t.Errorf("%s has made an element of a sender's text", view)
		}
		for _, width := range []int64{390, 1440} {
			b.do(chromedp.EmulateViewport(width, 900))
			if spill := read[int](b, `Math.max(...[...document.querySelectorAll("html, .scroll")].map((e) => e.scrollWidth - e.clientWidth))`); spill > 0 {
				t.Errorf("%s is %d px too wide at %d px", view, spill, width)
			}
			b.screenshot(fmt.Sprintf("%s-%d.png", strings.ToLower(view), width))
		}
	}

	b.run(script(`location.hash = %s`, "#/identities?file=a%E2%80%AEb"))
	b.sees(`a\u202eb`)
}

// encryptedZip is refused with a cause that quotes the entry's name.
func encryptedZip(t *testing.T, entry string) string {
	var body strings.Builder
	archive := zip.NewWriter(&body)
	_, err := archive.CreateHeader(&zip.FileHeader{Name: entry, Flags: 1})
	testnode.Must(t, errors.Join(err, archive.Close()))
	return body.String()
}

// screenshot saves the page if CONSOLE_SCREENSHOTS names a directory.
func (b tab) screenshot(name string) {
	b.t.Helper()
	if dir := os.Getenv("CONSOLE_SCREENSHOTS"); dir != "" {
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		testnode.Must(b.t, err)
		testnode.Must(b.t, os.WriteFile(filepath.Join(dir, name), image, 0o600))
	}
}

func TestBrowserRefusesToTurnTextIntoMarkup(t *testing.T) {
	t.Parallel()
	b := asAdmin(t, testnode.Start(t, 1, "").Nodes[0], "TrustedHTML")
	if _, err := evaluate[string](b, `document.body.innerHTML = "<b>x</b>"`); err == nil || !strings.Contains(err.Error(), "TrustedHTML") {
		t.Errorf("assigning innerHTML gives %v", err)
	}
}

func TestPollingLeavesTheOperatorAloneAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	cluster := testnode.Start(t, 1, "")
	n := cluster.Nodes[0]
	drop := func(name string) {
		t.Helper()
		file, _ := localcluster.DNIdentity(name)
		testnode.Must(t, n.Drop(name+".json", file))
	}
	drop("day2")
	b := asAdmin(t, n, "net::ERR_")
	b.visit("Files")
	b.fill("Name", "day")
	b.focus("Revoke day2.json")
	drop("day1") // its row goes above the one with the focus
	b.sees("day1.json")
	if got := read[string](b, `document.activeElement.ariaLabel + ", " + document.querySelector("[name=q]").value`); got != "Revoke day2.json, day" {
		t.Errorf("after a poll, the focus and the filter are %s", got)
	}

	b.run(`Object.defineProperty(document, "hidden", {value: true, configurable: true}); window.calls = 0;
		const real = fetch; window.fetch = (...args) => (calls++, real(...args)); document.dispatchEvent(new Event("visibilitychange"))`)
	time.Sleep(6 * time.Second) // longer than the pause between polls; only a wait can show that none comes
	if calls := read[int](b, "calls"); calls > 0 {
		t.Errorf("a hidden page made %d calls", calls)
	}

	n.Kill()
	b.run(`delete document.hidden`)
	b.poll()
	b.sees("does not answer", "State unknown", "What is shown is from", "day1.json")
	testnode.Must(t, cluster.Start(testnode.Context(t)))
	b.poll()
	b.sees("1 of 1 node ready")
	b.lacks("does not answer")
}

func TestTopicsShowTheirMessages(t *testing.T) {
	t.Parallel()
	const key = "a-key-for-the-console-tests"
	n := testnode.Start(t, 1, "messaging: {enabled: true, minFreeSpace: 0, mqttListen: ''}").Nodes[0]
	roles, err := os.ReadFile("../../examples/argo/roles.json")
	testnode.Must(t, err)
	testnode.Must(t, n.Drop("roles.json", roles))
	testnode.Must(t, n.Drop("users.json", []byte(`{"users": [{"name": "john", "project": "ARGO", "token": "`+key+`", "roles": ["admin"]}]}`)))
	argo := func(method, path, body string) int {
		return localcluster.Do(t.Context(), method, "http://"+n.Listen+"/v1/projects/ARGO/topics/"+path, body, localcluster.Headers{"x-api-key": key}).Status
	}
	testutil.Until(t, "the topic has messages", func() bool {
		argo(http.MethodPut, "alerts", "")
		return argo(http.MethodPost, "alerts:publish", `{"messages": [{"data": "aGk="}, {"data": "aGk="}]}`) == http.StatusOK
	})
	b := asAdmin(t, n)
	b.visit("Topics")
	b.sees("1 topic", "ARGO.alerts")
	b.until(`document.querySelector("[data-label=Messages]").textContent >= 2`) // a try that timed out may have been stored too
	b.screenshot("topics.png")
}

func TestLongListsAreShownAPageAtATime(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, 1, "").Nodes[0]
	const files, each = 80, 1250
	for f := range files {
		entries := make([]string, each)
		for i := range entries {
			entries[i] = fmt.Sprintf(`{"type": "CERTIFICATE_DN", "certificateDn": "CN=s%d", "expiryDateEpochMs": 4102444800000,
				"streamMetaData": {"AccountId": "owner-%[1]d"}}`, f*each+i)
		}
		testnode.Must(t, n.Drop(fmt.Sprintf("f%02d.json", f), []byte(`{"dataFeedIdentities": [`+strings.Join(entries, ",")+`]}`)))
	}
	b := asAdmin(t, n)
	rows := func(want int) {
		t.Helper()
		b.until(script(`document.querySelectorAll("tbody tr").length === %s`, want))
	}
	b.visit("Identities")
	b.sees("1–50 of 100,000")
	rows(50)
	b.do(chromedp.EmulateViewport(390, 900))
	if height := read[int](b, `document.querySelector("tbody").offsetHeight`); height > 3500 {
		t.Errorf("50 rows take %d px on a phone", height)
	}
	b.screenshot("identities-many-390.png")
	b.do(chromedp.EmulateViewport(1440, 900))
	b.lacks("Topics")
	b.press("Next")
	b.sees("51–100 of 100,000")
	b.fill("Owner, DN, file or id", "owner-99999")
	rows(1)
	b.sees("CN=s99999")

	b.visit("Files")
	b.press("Next")
	b.sees("51–80 of 80", "f79.json")
	rows(30)
}
