//go:build browser

package console_test

import (
	"net/http"
	"os"
	"testing"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
)

func TestAnOwnerIsAddedSuspendedAndRevokedFromItsPage(t *testing.T) {
	t.Parallel()
	nodes := testnode.Start(t, 2, testnode.Settings).Nodes
	b := asAdmin(t, nodes[0])
	act := func(open, confirm, outcome string) {
		t.Helper()
		if open != "" {
			b.press(open)
		}
		b.press(confirm)
		b.sees(outcome)
		b.closeDialog("Close")
	}
	b.visit("Identities")
	b.press("Add a DN")
	b.fill("DN", "CN=alice")
	b.fill("Owner", "alice")
	act("", "Add", "in force on n2")
	_, alice := localcluster.DNIdentity("alice")
	answers(t, nodes, alice, http.StatusOK)

	b.follow("alice", "Owner")
	b.press("Set a limit")
	b.focus("State")
	b.run(`document.activeElement.value = "true"`)
	act("", "Set the limit", "in force on n2")
	answers(t, nodes, alice, http.StatusTooManyRequests)
	b.poll()
	b.until(`document.querySelector("[aria-label=Refusals] tbody")?.rows.length === 1`)
	b.sees("2 in 1 hour", "on n2, n1")
	b.visit("Overview")
	b.follow("Open the owner", "Owner")
	act("Lift the limit", "Lift", "no limit")

	id := read[string](b, `document.querySelector("[aria-label=Identities] code").textContent`)
	act("Revoke "+id, "Revoke", "revoked on n2")
	answers(t, nodes, alice, http.StatusUnauthorized)
	b.visit("Identities")
	act("Undo "+id, "Undo the revocation", "undone on n2")
	answers(t, nodes, alice, http.StatusOK)

	b.visit("Destinations")
	b.until(`document.querySelector("[aria-label=Destinations] tbody").rows.length === 1`)
	testnode.Must(t, nodes[1].Drop("bad.json", []byte("{")))
	b.visit("Overview")
	b.sees("ready, 1 problem")
	b.follow("Open the file", "Files")
	act("Clear bad.json", "Clear", "n2 has cleared bad.json")

	testnode.Must(t, os.WriteFile(nodes[0].ConfigFile, []byte(testnode.Settings+"log: {level: warn}"), 0o600))
	b.visit("Overview")
	b.follow("n2", "Node")
	act("Reload its settings", "Reload", "n2 has changed log.level")
}
