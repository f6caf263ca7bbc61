package receive_test

import (
	"testing"

	"feedgate/test/testutil"
)

func TestACrawlingUploadGivesUpTheSpaceThatOthersLack(t *testing.T) {
	t.Parallel()
	const held = 17 << 20
	for name, free := range map[string]int{"senders are refused": 300 << 10, "the node is not ready": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := start(t, func(s *setup) { s.spool.MaxSize = held + 1<<20 })
			hoarder := n.open(held + 1).send(noise(held))
			testutil.Until(t, "the spool holds it", func() bool { return n.spool.Stats().UsedBytes > held-512<<10 })
			n.spool.Charge(held + 1<<20 - n.spool.Stats().UsedBytes - int64(free))
			body := noise(2 << 20)
			if free > 0 {
				n.dial("1.1", "Feed: F", "Expect: 100-continue", "Content-Length: 2097152").reply().is(t, "503/999", "spool.maxSize")
			}
			hoarder.reply().is(t, "503/999", "too slow")
			n.post(body).is(t, "200/0")
			n.stored(1)
		})
	}
}
