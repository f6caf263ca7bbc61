package copies_test

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"feedgate/forward"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/test/disktest"
	"feedgate/test/testcluster"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

func TestARefusedUploadIsNeverDeliveredFromACopy(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 2, stroom)
	owner, holder := nodes[0], nodes[1]
	start(nodes...)
	sent := map[string]string{}
	owner.put(sent, "F", 10)

	abandoned, err := owner.spool.Begin(-1)
	must(t, err)
	_, err = abandoned.Write(make([]byte, 3*large))
	must(t, err)
	arriving := func() bool { return len(holder.disk.Files("/spool/incoming")) > 0 }
	testutil.Until(t, "the body is copied while it arrives", arriving)
	abandoned.Abort()
	testutil.Until(t, "the holder has deleted it", func() bool { return !arriving() })

	for _, size := range []int{10, large} {
		owner.disk.Hook(func(op disktest.Op, path string) error {
			if op == disktest.Sync && strings.HasSuffix(path, ".log") {
				return syscall.EIO
			}
			return nil
		})
		if _, err := owner.tryPut("F", "refused", size); err == nil {
			t.Fatal("an upload that was not synced here succeeded")
		}
		owner.disk.Hook(nil)
		owner.put(sent, "F", size)
	}
	owner.awaitCopied(holder)
	owner.replaceDisk()
	stroom.Await(t, sent)
	must(t, holder.copies.Drain(testcluster.Context(t), false))
	if times := stroom.Times(); len(times) != len(sent) {
		t.Fatalf("the destination got %v", times)
	}
}

func TestWithTwoCopiesRequiredNothingIsStoredWithOne(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 2, stroom)
	owner, holder := nodes[0], nodes[1]
	owner.limits.MinCopies = 2
	start(nodes...)
	for _, size := range []int{10, large} {
		testutil.Until(t, "data is taken", func() bool { return owner.spool.Accepting() == nil })
		holder.disk.Hook(func(op disktest.Op, path string) error {
			if op == disktest.Sync && !strings.Contains(path, "/note") {
				return syscall.EIO
			}
			return nil
		})
		if _, err := owner.tryPut("F", "refused", size); !errors.Is(err, spool.ErrTooFewCopies) {
			t.Fatalf("%d bytes: %v", size, err)
		}
		holder.disk.Hook(nil)
	}
	testutil.Until(t, "data is taken again", func() bool {
		copies, err := owner.tryPut("F", "taken", 10)
		return err == nil && copies == 2
	})
	must(t, owner.forwarder.Drain(testcluster.Context(t)))
	if times := stroom.Times(); len(times) != 1 || times["taken"] != 1 {
		t.Fatalf("the destination got %v", times)
	}
}

func TestAHolderWhoseDiskHangsIsReplacedAndItsCopyIsMadeAgain(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 3, stroom)
	owner, first, second := nodes[0], nodes[1], nodes[2]
	owner.limits.MinCopies = 2
	start(nodes...)
	owner.awaitHolder("n2")
	sent := map[string]string{}
	owner.put(sent, "F", 10, large, 10)

	hung := make(chan struct{})
	release := sync.OnceFunc(func() { close(hung) })
	defer release()
	first.hangs.Store(true)
	first.disk.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Sync && strings.HasSuffix(path, ".log") {
			<-hung
		}
		return nil
	})
	owner.put(sent, "F", 10, large, 10) // with minCopies, each fails unless it gets two copies
	owner.awaitCopied(second)
	owner.stop()
	release()
	first.replaceDisk()
	owner.replaceDisk()
	stroom.Await(t, sent)
}

// The new holder has only what came after the change, so the takeover needs both.
func TestTwoHoldersWithAPartEachDeliverEachItemOnce(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 3, stroom)
	owner, first, second := nodes[0], nodes[1], nodes[2]
	start(nodes...)
	owner.awaitHolder("n2")
	sent := map[string]string{}
	owner.put(sent, "F", large, 10, 10)
	owner.awaitCopied(first)
	second.disk.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Create && strings.Contains(path, "/incoming/") {
			return syscall.EIO
		}
		return nil
	})
	first.stop()
	testutil.Until(t, "n3 holds", func() bool { return owner.copies.Status().Holder == "n3" })
	owner.put(sent, "F", 10, 10)
	testutil.Until(t, "only the older items have one copy", func() bool { return owner.copies.Status().OneCopyItems == 3 })
	owner.replaceDisk()
	second.disk.Hook(nil)
	testutil.Until(t, "the rest is said to wait for n2", func() bool {
		losses := second.copies.Status().Losses
		return len(losses) == 1 && losses[0].Items == 3 && slices.Equal(losses[0].WaitsFor, []string{"n2"})
	})
	first.open()
	stroom.Await(t, sent)
	testutil.Until(t, "nothing is lost", func() bool { return len(second.copies.Status().Losses) == 0 })
	for id, times := range stroom.Times() {
		if times != 1 {
			t.Errorf("%s arrived %d times", id, times)
		}
	}
}

func TestDamageIsMendedFromTheCopy(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(n *node){
		"a frame":     func(n *node) { n.spoil("/spool/log", "<F-2>") },
		"a body":      func(n *node) { n.spoil("/spool/bodies", "<F-3>") },
		"a held zip":  func(n *node) { n.spoil("/forward", "<HELD-0>") },
		"no body":     func(n *node) { must(n.t, n.disk.Remove(n.disk.Files("/spool/bodies")[0])) },
		"no segment":  func(n *node) { must(n.t, n.disk.Remove(n.disk.Files("/spool/log")[0])) },
		"a torn tail": func(n *node) { n.spoil("/spool/log", "<F-4>") },
	} {
		t.Run(name, func(t *testing.T) {
			stroom := teststroom.Start(t, teststroom.ByFeed)
			nodes := newNodes(t, 2, stroom)
			owner := nodes[0]
			owner.delivery.Aggregator.MaxItems = 2
			start(nodes...)
			sent := map[string]string{}
			owner.put(sent, "HELD", 100, 100)
			testutil.Until(t, "they are held", func() bool { return owner.forwarder.Status()[0].HeldItems == 2 })
			owner.awaitCopied(nodes[1])
			owner.stop()
			owner.delivery.Aggregator.MaxItems = 1000
			start(owner)
			owner.put(sent, "F", 100, large, 100)
			owner.awaitCopied(nodes[1])
			killed := owner.disk.Kill()
			if owner.stop(); name == "a torn tail" {
				owner.disk = killed
				for _, path := range killed.Files("/spool/positions") { // which would prove that the last frame was whole once
					must(t, killed.Remove(path))
				}
			}
			damage(owner)
			stroom.Follow(nil)
			owner.open()
			must(t, owner.forwarder.Drain(testcluster.Context(t)))
			stroom.Await(t, sent)
			if failed, err := owner.forwarder.Failed(); len(failed) > 0 || err != nil {
				t.Fatalf("set aside: %+v, %v", failed, err)
			}
		})
	}
}

func TestDamageThatHasNoCopyIsSetAside(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 2, stroom)
	owner := nodes[0]
	owner.limits.Copies = 1
	start(nodes...)
	sent := map[string]string{}
	owner.put(sent, "F", 100, 100, 100)
	owner.stop()
	owner.spoil("/spool/log", "<F-1>")
	owner.limits.Copies = 2
	start(owner)
	owner.awaitCopied(nodes[1])
	delete(sent, "F-1")
	if damage, err := owner.spool.Damaged(); len(damage) != 1 || err != nil {
		t.Fatalf("damage: %+v, %v", damage, err)
	}
	owner.replaceDisk()
	stroom.Await(t, sent)
}

func TestCopiesHaveTheirOwnLimitAndGiveWayToTheNodesOwnData(t *testing.T) {
	nodes := newNodes(t, 2, teststroom.Start(t, nil))
	owner, holder := nodes[0], nodes[1]
	holder.limits.MaxCopySize = units.MiB
	start(nodes...)
	sent := map[string]string{}
	owner.put(sent, "F", large, large)
	owner.awaitCopied(holder)
	if copies, err := owner.tryPut("F", "beyond", 2*large); copies != 1 || err != nil {
		t.Fatalf("beyond the holder's limit: %d copies, %v", copies, err)
	}
	if s := holder.copies.Status(); s.HeldBytes < 2*large || s.HeldBytes > s.LimitBytes || holder.spool.Stats().UsedBytes > 4096 {
		t.Fatalf("%+v, %+v", s, holder.spool.Stats())
	}

	// The disk is at its floor, and gets back what is deleted.
	holder.disk.SetFree(int64(holder.limits.MinFreeSpace))
	holder.disk.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Remove && strings.Contains(path, "/copies/") && strings.HasSuffix(path, ".body") {
			holder.disk.SetFree(int64(holder.limits.MinFreeSpace) + 2*large)
		}
		return nil
	})
	testutil.Until(t, "the copy has given way, and its owner knows", func() bool {
		s := owner.copies.Status()
		return s.OneCopyItems == 3 && strings.Contains(s.NoHolder, "no room") && holder.copies.Status().HeldBytes == 0
	})
	holder.put(sent, "F", large)
}

func TestTheCopyOfASilentNodeNeverGivesWay(t *testing.T) {
	nodes := newNodes(t, 2, teststroom.Start(t, nil))
	owner, holder := nodes[0], nodes[1]
	start(nodes...)
	owner.put(map[string]string{}, "F", large)
	owner.awaitCopied(holder)
	owner.stop()
	testutil.Until(t, "the owner is silent", func() bool { return len(holder.copies.Status().Silent) == 1 })
	holder.disk.SetFree(0)
	testutil.Until(t, "the holder refuses data", func() bool { return holder.spool.Accepting() != nil })
	if holder.copies.Status().HeldBytes < large {
		t.Fatal("the only copy was deleted")
	}
}

func TestACopyIsLetGoOnceItsDataIsDeliveredOrDiscarded(t *testing.T) {
	nodes := newNodes(t, 2, teststroom.Start(t, teststroom.ByFeed))
	owner, holder := nodes[0], nodes[1]
	start(nodes...)
	owner.put(map[string]string{}, "REFUSED", 100)
	owner.put(map[string]string{}, "F", 4*large)
	if err := owner.forwarder.Drain(testcluster.Context(t)); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	testutil.Until(t, "only the refused item has a copy", func() bool { return holder.holds(".zip") && !holder.holds(".body") })
	failed, err := owner.forwarder.Failed()
	must(t, err)
	_, err = owner.forwarder.Discard(failed[0].ID)
	must(t, err)
	testutil.Until(t, "that has gone too", func() bool { return !holder.holds(".zip") })
}
