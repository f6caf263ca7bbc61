package copies_test

import (
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/test/disktest"
	"feedgate/test/testcluster"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

// onIncoming calls do with the number of each file that begins to arrive, and returns their count.
func (n *node) onIncoming(do func(number int32) error) *atomic.Int32 {
	var files atomic.Int32
	n.disk.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Create && strings.Contains(path, "/incoming/") {
			return do(files.Add(1))
		}
		return nil
	})
	return &files
}

// gate returns a channel that is closed by open, or when the test ends.
func gate(t *testing.T) (shut chan struct{}, open func()) {
	shut = make(chan struct{})
	open = sync.OnceFunc(func() { close(shut) })
	t.Cleanup(open)
	return shut, open
}

func TestAnItemThatLeavesTheLogWhileItIsBeingCopiedDoesNotCountAsCopied(t *testing.T) {
	nodes := newNodes(t, 3, teststroom.Start(t, teststroom.ByFeed))
	owner, first, second := nodes[0], nodes[1], nodes[2]
	start(nodes...)
	owner.awaitHolder("n2")
	owner.put(map[string]string{}, "REFUSED", 100)
	if err := owner.forwarder.Drain(testcluster.Context(t)); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	owner.put(map[string]string{}, "REFUSED", large)
	owner.awaitCopied(first)
	shut, open := gate(t)
	files := second.onIncoming(func(number int32) error {
		if <-shut; number > 1 {
			return syscall.EIO
		}
		return nil
	})
	first.stop()
	testutil.Until(t, "the first zip is on its way to n3", func() bool { return files.Load() > 0 })
	_ = owner.forwarder.Drain(testcluster.Context(t))
	testutil.Until(t, "the body has left the log", func() bool { return len(owner.disk.Files("/spool/bodies")) == 0 })
	open()
	testutil.Until(t, "the second zip has failed twice", func() bool { return files.Load() > 2 })
	if s := owner.copies.Status(); s.OneCopyItems != 1 {
		t.Fatalf("%+v", s)
	}
}

func TestABodyOfManyItemsIsSentOnceToASlowHolder(t *testing.T) {
	nodes := newNodes(t, 2, teststroom.Start(t, nil))
	owner, holder := nodes[0], nodes[1]
	start(nodes...)
	holder.stop()
	u, err := owner.spool.Begin(-1)
	must(t, err)
	var items []spool.Item
	for i := range int64(6) {
		data := []byte(content(fmt.Sprint(i), large))
		_, err := u.Write(data)
		must(t, err)
		items = append(items, spool.Item{Feed: "F", Data: spool.Part{Offset: i * large, Length: large, Size: large, CRC32: crc32.ChecksumIEEE(data)}})
	}
	pending, err := u.Submit(items)
	must(t, err)
	_, err = pending.Wait()
	must(t, err)
	files := holder.onIncoming(func(int32) error {
		time.Sleep(1100 * time.Millisecond) // a disk that is slower than a round of filling
		return nil
	})
	start(holder)
	if owner.awaitCopied(holder); files.Load() != 1 {
		t.Fatalf("it was sent %d times", files.Load())
	}
}

func TestAnUploadDoesNotWaitForTheBacklogToReachANewHolder(t *testing.T) {
	nodes := newNodes(t, 3, teststroom.Start(t, nil))
	owner, first, second := nodes[0], nodes[1], nodes[2]
	start(nodes...)
	owner.awaitHolder("n2")
	owner.put(map[string]string{}, "F", large)
	owner.awaitCopied(first)
	shut, _ := gate(t)
	var stuck atomic.Bool
	first.hangs.Store(true)
	first.disk.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Sync && strings.HasSuffix(path, ".log") {
			<-shut
		}
		return nil
	})
	files := second.onIncoming(func(int32) error {
		if stuck.CompareAndSwap(false, true) {
			<-shut
		}
		return nil
	})
	_, err := owner.tryPut("F", "small", 10) // which moves the copy to n3
	must(t, err)
	testutil.Until(t, "the backlog is on its way to n3", func() bool { return files.Load() > 0 })
	if copies, err := owner.tryPut("F", "large", large); copies != 2 || err != nil {
		t.Fatalf("%d copies, %v", copies, err)
	}
}

func TestAFormerHolderRepeatsNothingThatAnotherNodeKnowsToBeDelivered(t *testing.T) {
	stroom := teststroom.Start(t, nil)
	nodes := newNodes(t, 3, stroom)
	owner, first := nodes[0], nodes[1]
	for _, n := range nodes {
		n.limits.TakeoverAfter = units.Duration(2 * time.Second)
	}
	start(nodes...)
	owner.awaitHolder("n2")
	owner.put(map[string]string{}, "F", 10, 10)
	owner.awaitCopied(first)
	first.stop()
	must(t, owner.forwarder.Drain(testcluster.Context(t)))
	owner.awaitCopied(nodes[2])
	owner.stop()
	first.open()
	testutil.Until(t, "the old copy has gone", func() bool { return first.copies.Status().HeldBytes == 0 })
	must(t, first.forwarder.Drain(testcluster.Context(t)))
	if times := stroom.Times(); len(times) != 2 || times["F-0"]+times["F-1"] != 2 {
		t.Fatal(times)
	}
}
