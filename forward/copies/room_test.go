package copies_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"feedgate/forward"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/test/testcluster"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

func TestABacklogFitsAHolderByItsSizeOnDisk(t *testing.T) {
	nodes := newNodes(t, 3, teststroom.Start(t, nil))
	owner, near, far := nodes[0], nodes[1], nodes[2]
	owner.Options.Zone, near.Options.Zone, far.Options.Zone = "a", "a", "b"
	start(nodes...)
	owner.awaitHolder("n3")
	far.stop()
	owner.awaitHolder("n2")
	_, err := owner.commit("F", "r", []byte("nothing inflates this"), spool.Part{Encoding: spool.Deflate, Size: 10 * int64(far.limits.MaxSize)})
	must(t, err)
	owner.awaitCopied(near)
	far.open()
	owner.awaitCopied(far)
}

// A copy keeps an item's frames until its zip has arrived, so it needs room for both.
func TestAHolderWithNoRoomForASetAsideZipIsLeft(t *testing.T) {
	nodes := newNodes(t, 3, teststroom.Start(t, teststroom.ByFeed))
	owner, tight, roomy := nodes[0], nodes[1], nodes[2]
	tight.limits.MaxCopySize = units.MiB
	start(nodes...)
	owner.awaitHolder("n2")
	data := make([]byte, 2*large)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	_, err := owner.commit("REFUSED", "r", data, plain(data))
	must(t, err)
	owner.awaitCopied(tight)
	if err := owner.forwarder.Drain(testcluster.Context(t)); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	testutil.Until(t, "the zip has taken the place of the body", func() bool { // n2 may hold it again, once it is empty
		return (roomy.holds(".zip") || tight.holds(".zip")) && !tight.holds(".body")
	})
}
