package spool_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

// holdNextSync keeps the writer in a sync until the result is called, so that what is submitted meanwhile is one batch.
// The sync after that ends with then.
func holdNextSync(t *testing.T, fsys *disktest.FS, s *spool.Spool, then error) (release func()) {
	syncing, proceed := make(chan struct{}), make(chan struct{})
	var syncs atomic.Int32
	fsys.Hook(func(op disktest.Op, path string) error {
		if op != disktest.Sync || !strings.HasPrefix(path, "/spool/log") {
			return nil
		}
		switch syncs.Add(1) {
		case 1:
			close(syncing)
			<-proceed
		case 2:
			return then
		}
		return nil
	})
	first, err := submit(s, 1, "first")
	must(t, err)
	<-syncing
	return func() {
		close(proceed)
		must(t, wait(first))
	}
}

// submitMixed submits uploads of many sizes, of which a few have a file.
func submitMixed(t *testing.T, s *spool.Spool) (names []string, waiting []spool.Pending) {
	luck := rand.New(rand.NewPCG(3, 4))
	for i := range 200 {
		size := []int{0, 1, 1024, 9000, 16_000, 16_300, 16_384, 40_000}[luck.IntN(8)]
		if i%50 == 7 {
			size = large
		}
		pending, err := submit(s, size, fmt.Sprint(i))
		must(t, err)
		names, waiting = append(names, fmt.Sprint(i)), append(waiting, pending)
	}
	return names, waiting
}

func TestABatchOfMixedSizesIsSyncedWholeAndInOrder(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	release := holdNextSync(t, fsys, s, nil)
	names, waiting := submitMixed(t, s)
	release()
	for _, pending := range waiting {
		must(t, wait(pending))
	}
	if syncs := s.Stats().Syncs; syncs != 2 {
		t.Errorf("%d syncs", syncs)
	}
	expect(t, readAll(t, open(t, fsys.PowerCut(nil), "/spool", roomy())), append([]string{"first"}, names...)...)
}

func TestAFailedBatchTellsEverySenderAndLeavesNothing(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	release := holdNextSync(t, fsys, s, syscall.EIO)
	used := s.Stats().UsedBytes
	_, waiting := submitMixed(t, s)
	release()
	for i, pending := range waiting {
		if wait(pending) == nil {
			t.Fatalf("upload %d was acknowledged", i)
		}
	}
	const segmentHeader = 16
	if left := slices.Concat(fsys.Files("/spool/incoming"), fsys.Files("/spool/bodies")); len(left) > 0 || s.Stats().UsedBytes != used+segmentHeader {
		t.Errorf("left %v, and %d bytes where there were %d", left, s.Stats().UsedBytes, used)
	}
	must(t, put(s, 20_000, "after"))
	expect(t, readAll(t, s), "first", "after")
}

func TestOnlyACrowdMakesAnUploadWaitAndNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fsys := disktest.New()
		s := open(t, fsys, "/spool", roomy())
		alone := func() time.Duration {
			began := time.Now()
			must(t, put(s, 10, "alone"))
			return time.Since(began)
		}
		if wait := alone() + alone(); wait != 0 {
			t.Errorf("a lone sender waited %s", wait)
		}
		release := holdNextSync(t, fsys, s, nil)
		_, waiting := submitMixed(t, s)
		release()
		must(t, wait(waiting[0]))
		if wait := alone(); wait != time.Millisecond {
			t.Errorf("just after a crowd, a sender waited %s for company", wait)
		}
		for range 100 {
			alone()
		}
		if wait := alone(); wait != 0 {
			t.Errorf("long after the crowd, a sender still waited %s", wait)
		}
	})
}

func TestManySendersOnARealDiskLoseNothing(t *testing.T) {
	dir, small := t.TempDir(), spool.Config{MaxSize: 32 << 20} // segments of 2 MiB
	s := open(t, disk.OS{}, dir, small)
	const senders, each = 64, 40
	var group sync.WaitGroup
	for sender := range senders {
		group.Go(func() {
			for i := range each {
				if err := put(s, 100*i, fmt.Sprint(sender, ".", i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	must(t, s.Close())
	s = open(t, disk.OS{}, dir, small)
	if names := slices.Compact(slices.Sorted(slices.Values(readAll(t, s)))); len(names) != senders*each || s.Stats().Damaged > 0 {
		t.Fatalf("%d items came back, with %d reports of damage", len(names), s.Stats().Damaged)
	}
}

func TestSmallSyncsRarelyTouchNewBlocksAndTheZerosAreNotDamage(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	var lengths []int64
	for range 1500 {
		must(t, put(s, 1000, "item"))
		length, err := fsys.Size(fsys.Files("/spool/log")[0])
		must(t, err)
		lengths = append(lengths, length)
	}
	if lengths = slices.Compact(lengths); !slices.Equal(lengths, []int64{1 << 20, 2 << 20}) {
		t.Errorf("the written part of the segment took %d lengths, up to %d", len(lengths), slices.Max(lengths))
	}
	after := fsys.PowerCut(nil)
	if n, damage := len(readAll(t, open(t, after, "/spool", roomy()))), after.Files("/spool/damaged"); n != 1500 || len(damage) > 0 {
		t.Fatalf("%d items came back, with %v", n, damage)
	}
}
