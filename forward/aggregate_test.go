package forward_test

import (
	"testing"

	"feedgate/forward"
	"feedgate/test/testutil"
)

func TestAnAggregateHoldsOneFeedAndTypeWithinItsLimits(t *testing.T) {
	n := newNode(t).slow()
	n.config.Aggregator.MaxItems, n.config.Aggregator.MaxBytes = 3, 10_000
	out := n.addDirectory("archive", "")
	n.open().run()
	for _, id := range []string{"a1", "a2", "a3", "a4"} {
		n.put("A", id, 10)
		n.put("A", "t"+id, 10, "Type", "Raw Events")
	}
	n.put("B", "b1", 6000)
	n.put("B", "b2", 6000)
	n.put("B", "b3", large)
	n.until("the full ones are delivered", "archive", func(s forward.Status) bool { return s.BacklogItems == 2 })
	expect(t, delivered(t, out), "a1 a2 a3", "b1", "b2", "b3", "ta1 ta2 ta3")
	n.drain()
	expect(t, delivered(t, out), "a1 a2 a3", "a4", "b1", "b2", "b3", "ta1 ta2 ta3", "ta4")
	if all := files(out, ""); len(all) != 7 {
		t.Fatalf("the directory holds %q", all)
	}
}

func TestAnAggregateLeavesAtTheFrequencyAndItsSpaceIsFreed(t *testing.T) {
	n := newNode(t)
	out := n.addDirectory("archive", "")
	n.open().run().put("A", "a", large)
	testutil.Until(t, "the spool is empty", func() bool { return n.spool.Stats().UsedBytes == 0 })
	expect(t, delivered(t, out), "a")
	expect(t, files(n.dir, ".body"))
}

func TestARestartRepeatsNothingAndKnowsItsBacklog(t *testing.T) {
	n := newNode(t).slow()
	n.config.Aggregator.MaxItems = 2
	out := n.addDirectory("archive", "")
	n.open().run()
	n.put("SLOW", "s1", 10) // keeps the position before all of the rest
	for _, id := range []string{"f1", "f2", "f3"} {
		n.put("FAST", id, 100)
	}
	n.until("one aggregate is delivered", "archive", func(s forward.Status) bool { return s.BacklogItems == 2 })
	before := n.status("archive")
	for range 2 {
		after := n.open().status("archive")
		if after.BacklogItems != 2 || after.BacklogBytes != before.BacklogBytes || after.DeliveredItems != 2 || !after.Oldest.Equal(before.Oldest) {
			t.Fatalf("status was %+v, and is %+v", before, after)
		}
		n.run()
	}
	n.drain()
	expect(t, delivered(t, out), "f1 f2", "f3", "s1")
	if s := n.open().status("archive"); s.BacklogItems != 0 || s.BacklogBytes != 0 || s.DeliveredItems != 4 || !s.Oldest.IsZero() {
		t.Fatalf("%+v", s)
	}
}
