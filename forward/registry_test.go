package forward_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"feedgate/forward"
	"feedgate/store/spool"
)

// withBacklog returns a stopped node whose destination "old" has delivered one item, holds one, has set one aside,
// and has one in the spool. Its server accepts everything from now on.
func withBacklog(t *testing.T) (*node, *stroom) {
	n, server := newNode(t), newStroom(t)
	n.addHTTP("old", server.URL)
	n.open().run().put("A", "done", 10)
	n.drain()
	server.refuse("", 406, 110)
	n.put("B", "failed", 10)
	n.until("one is set aside", "old", func(s forward.Status) bool { return s.FailedItems == 1 })
	server.refuse("", 500, 999)
	n.put("C", "held", 10)
	n.until("one is held", "old", func(s forward.Status) bool { return s.HeldItems == 1 })
	n.stop()
	n.put("D", "spooled", 10)
	server.set(nil)
	return n, server
}

func (n *node) retryAndDrain() {
	n.t.Helper()
	_, err := n.Retry()
	must(n.t, err)
	n.drain()
}

func sorted(ids []string) []string { return slices.Sorted(slices.Values(ids)) }

func TestARenamedDestinationKeepsEverything(t *testing.T) {
	n, server := withBacklog(t)
	n.config.HTTPDestinations[0].Name = "new"
	out := n.addDirectory("other", "")
	if all := n.open().Status(); len(all) != 2 || all[0].BacklogItems != 2 || n.failed()[0].Destination != "new" {
		t.Fatalf("%+v", all)
	}
	n.config.FileDestinations[0].Name = "old" // the old name is free for another
	n.open().retryAndDrain()
	expect(t, sorted(server.accepted()), "done", "failed", "held", "spooled")
	expect(t, delivered(t, out), "spooled")
}

func TestARemovedDestinationsBacklogIsSetAsideAndPinsNothing(t *testing.T) {
	n, server := withBacklog(t)
	old := n.config.HTTPDestinations
	n.config.HTTPDestinations = nil
	out := n.addDirectory("archive", "")
	n.open().put("E", "later", large)
	if err := n.open().tryDrain(); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	expect(t, delivered(t, out), "later", "spooled")
	expect(t, files(n.dir, ".body"))
	if s := n.open().status("old"); !s.Removed || s.FailedItems != 3 || s.BacklogItems != 0 || !strings.Contains(n.log.String(), "left the settings") {
		t.Fatalf("%+v", s)
	}
	if count, err := n.Retry(); count != 0 || err == nil || !strings.Contains(err.Error(), `"old"`) {
		t.Fatal(count, err)
	}
	n.config.HTTPDestinations = old
	n.open().retryAndDrain()
	expect(t, sorted(server.accepted()), "done", "failed", "held", "spooled")
}

func TestARemovedDestinationsDataCanGoToAnother(t *testing.T) {
	n, _ := withBacklog(t)
	n.config.HTTPDestinations = nil
	out := n.addDirectory("archive", "")
	_ = n.open().tryDrain()
	if _, err := n.RetryTo("old"); err == nil {
		t.Fatal("retried to the removed destination")
	}
	if count, err := n.RetryTo("archive"); count != 3 || err != nil {
		t.Fatal(count, err)
	}
	n.drain()
	expect(t, delivered(t, out), "failed", "held", "spooled", "spooled")
	if all, labels := n.open().Status(), files(n.dir, "destination.json"); len(all) != 1 || len(labels) != 1 || len(n.spool.Cursors()) != 1 {
		t.Fatalf("left: %+v, %v", all, labels)
	}
}

func TestADamagedLabelLosesNothingAndANewerOneIsRefused(t *testing.T) {
	n, server := withBacklog(t)
	label := files(n.dir, "destination.json")[0]
	must(t, os.WriteFile(label, []byte(`{"version":2}`), 0o600))
	if err := n.tryOpen(); !errors.Is(err, spool.ErrNewerFormat) {
		t.Fatal(err)
	}
	must(t, os.WriteFile(label, []byte("\x00\x00"), 0o600))
	n.open().retryAndDrain()
	expect(t, sorted(server.accepted()), "done", "failed", "held", "spooled")
}
