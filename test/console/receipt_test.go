//go:build browser

package console_test

import (
	"testing"

	"feedgate/node/localcluster"
)

func TestAReceiptIsFollowedThroughAPause(t *testing.T) {
	t.Parallel()
	n, destination := startWithSetAside(t, "AUDIT")
	destination.accepting.Store(true)
	b := asAdmin(t, n)
	act := func(action, outcome string) {
		t.Helper()
		b.visit("Destinations")
		b.sees(action)
		b.press(action)
		b.sees(action + " output on every node?")
		b.press(action)
		b.sees(outcome)
		b.closeDialog("Close")
	}
	follow := func(id string, texts ...string) {
		t.Helper()
		b.run(script(`location.hash = %s`, "#/receipt?id="+id))
		b.sees(texts...)
	}
	act("Pause", "output is paused")
	_, alice := localcluster.DNIdentity("alice")
	id := n.Send(t.Context(), alice, "hello").Body
	follow(id, "TEST (1 item)", "waiting")
	act("Resume", "output is no longer paused")
	follow(id, "TEST (1 item)", "delivered")
	b.lacks("waiting")
	follow(n.Send(t.Context(), nil, "hello").Header.Get("Feedgate-Receipt-Id"), "refused", "HTTP 401")
}
