//go:build browser

// Package console_test uses the web console in headless Chromium, against real nodes.
package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"feedgate/node/datadir"
	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestMain(m *testing.M) {
	isolate()
	testnode.Main(m)
}

// tab is a page in a browser of its own. It acts as a keyboard user does, finding controls by their labels.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// newTab fails the test on any script error, failed request or breach of the content security policy, unless its
// message has one of the expected texts.
func newTab(t *testing.T, expectedFailures ...string) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1440, 900),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	testnode.Must(t, chromedp.Do(ctx))

	listening, stopListening := context.WithCancel(ctx)
	messages, done := chromedp.Console(listening), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			expected := slices.ContainsFunc(expectedFailures, func(text string) bool { return strings.Contains(m.Text, text) })
			if (m.Type == chromedp.ConsoleError || m.IsException()) && !expected {
				t.Errorf("the browser reports %s (%s)", m, m.URL)
			}
		}
	}()
	t.Cleanup(func() { stopListening(); <-done })
	return tab{t, ctx}
}

func address(n *localcluster.Node) string { return "http://" + n.Admin + "/" }

func adminToken(t *testing.T, n *localcluster.Node) string {
	t.Helper()
	token, err := os.ReadFile(datadir.Dir(n.DataDir).AdminToken())
	testnode.Must(t, err)
	return strings.TrimSpace(string(token))
}

// asAdmin opens the overview by a link with the admin token.
func asAdmin(t *testing.T, n *localcluster.Node, expectedFailures ...string) tab {
	t.Helper()
	b := newTab(t, expectedFailures...)
	b.open(address(n) + "#token=" + adminToken(t, n))
	b.sees("Is the cluster well?")
	return b
}

func (b tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testutil.Patience)
	defer cancel()
	testnode.Must(b.t, chromedp.Do(ctx, actions...))
}

func (b tab) open(url string) { b.t.Helper(); b.do(chromedp.Navigate(url)) }

// script is JavaScript with each %s replaced by an argument as a literal.
func script(format string, args ...any) string {
	literals := make([]any, len(args))
	for i, arg := range args {
		literals[i], _ = json.Marshal(arg)
	}
	return fmt.Sprintf(format, literals...)
}

func evaluate[T any](b tab, code string) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, testutil.Patience)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[T](code))
}

func read[T any](b tab, code string) T {
	b.t.Helper()
	value, err := evaluate[T](b, code)
	testnode.Must(b.t, err)
	return value
}

func (b tab) run(code string) { b.t.Helper(); read[bool](b, "{"+code+"}; true") }

func (b tab) text() string {
	text, _ := evaluate[string](b, "document.body.innerText") // the tab may be between pages
	return text
}

func (b tab) until(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(testutil.Patience); ; time.Sleep(50 * time.Millisecond) {
		holds, err := evaluate[bool](b, "Boolean("+condition+")")
		if holds {
			return
		} else if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s (%v)\nThe page says:\n%s", condition, err, b.text())
		}
	}
}

func (b tab) sees(texts ...string) {
	b.t.Helper()
	b.until(script("%s.every((text) => document.body.innerText.includes(text))", texts))
}

func (b tab) lacks(texts ...string) {
	b.t.Helper()
	page := b.text()
	for _, text := range texts {
		if page == "" || strings.Contains(page, text) {
			b.t.Errorf("the page is empty or says %q:\n%s", text, page)
		}
	}
}

// focus waits for a button, link or field with this label, in the dialog if there is one.
func (b tab) focus(label string) {
	b.t.Helper()
	b.until(script(`((control) => (control?.focus(), control && control === document.activeElement))(
		[...(document.querySelector("dialog") ?? document).querySelectorAll("button, a, input, select, textarea")]
			.find((e) => (e.ariaLabel ?? e.labels?.[0]?.firstChild.textContent ?? e.textContent) === %s))`, label))
}

func (b tab) press(label string) {
	b.t.Helper()
	b.focus(label)
	b.do(chromedp.KeyEvent(kb.Enter))
}

func (b tab) fill(label, text string) {
	b.t.Helper()
	b.focus(label)
	b.run(script(`document.activeElement.select(); document.execCommand("insertText", false, %s)`, text))
}

// closeDialog presses a button that closes the dialog, and waits until it has gone.
func (b tab) closeDialog(label string) {
	b.t.Helper()
	b.press(label)
	b.until(`!document.querySelector("dialog")`)
}

// visit opens a view, and waits for its data.
func (b tab) visit(view string) { b.t.Helper(); b.follow(view, view) }

// follow is visit for a link whose text is not the view's title.
func (b tab) follow(link, view string) {
	b.t.Helper()
	b.press(link)
	b.until(script(`document.querySelector("h1").textContent === %s && document.querySelector(".content .card")`, view))
}

// poll starts a round of polling now, as returning to the tab does.
func (b tab) poll() { b.t.Helper(); b.run(`document.dispatchEvent(new Event("visibilitychange"))`) }
