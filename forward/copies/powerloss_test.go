package copies_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"feedgate/internal/meta"
	"feedgate/node/localcluster"
	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
	"feedgate/test/teststroom"
	"feedgate/test/testutil"
)

// inCopies returns the data of every item in the copies on a disk, by receipt id.
func inCopies(fsys *disktest.FS) (map[string]string, error) {
	s, err := spool.OpenOn(fsys, "/spool", spool.DefaultConfig(), slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	defer s.Close()
	all, err := s.OpenCopies()
	found := map[string]string{}
	for _, c := range all {
		if note, _ := c.Note(); note == nil {
			continue
		}
		for _, span := range c.Spans() {
			err = errors.Join(err, readPiece(c, span, found))
		}
	}
	if s.Stats().Damaged > 0 {
		err = errors.Join(err, errors.New("a copy has damage"))
	}
	return found, err
}

func readPiece(c *spool.Copy, span spool.Span, found map[string]string) error {
	reader, at, err := c.Read(span)
	if err != nil {
		return err
	}
	defer reader.Close()
	for {
		next, err := reader.Next(&at)
		if next == nil {
			return err
		}
		for record, err := range reader.Records([]spool.Ref{next.Ref}) {
			if err != nil {
				return err
			}
			m, _ := meta.Parse(record.Meta)
			data, err := io.ReadAll(record.Data.Raw())
			if found[m.Get("ReceiptId")] = string(data); err != nil {
				return err
			}
		}
	}
}

// cutHoldersPower returns how often an item that was acknowledged with two copies is missing from the holder, when its
// power is cut before each thing that it does to its disk. With skip, that kind of sync does nothing there.
func cutHoldersPower(t *testing.T, skip func(op disktest.Op, path string) bool) (missing int) {
	nodes := newNodes(t, 2, teststroom.Start(t, nil))
	owner, holder := nodes[0], nodes[1]
	start(nodes...)

	type cut struct {
		disk         *disktest.FS
		acknowledged map[string]string
	}
	var mu sync.Mutex
	var cuts []cut
	acknowledged, luck := map[string]string{}, rand.New(rand.NewPCG(1, 1))
	cutNow := func() {
		mu.Lock()
		defer mu.Unlock()
		cuts = append(cuts, cut{holder.disk.PowerCut([]*rand.Rand{nil, luck}[len(cuts)%2]), maps.Clone(acknowledged)})
	}
	holder.disk.Hook(func(op disktest.Op, path string) error {
		if op != disktest.Read && !strings.Contains(path, "/note") {
			cutNow()
		}
		if skip != nil && skip(op, path) {
			return disktest.Skip
		}
		return nil
	})
	var senders sync.WaitGroup
	for sender, sizes := range [][]int{{10, 2000, 100_000, 7, 7}, {large, 50, 50}, {5, large, 5, 5}} {
		senders.Go(func() {
			for i, size := range sizes {
				id := fmt.Sprint(sender, "-", i)
				for copies := 0; copies != 2; { // a slow machine can make the holder miss one
					var err error
					if copies, err = owner.tryPut("F", id, size); err != nil {
						t.Error(err)
						return
					}
				}
				mu.Lock()
				acknowledged[id] = content(id, size)
				mu.Unlock()
			}
		})
	}
	senders.Wait()
	holder.disk.Hook(nil)
	cutNow()

	mu.Lock()
	defer mu.Unlock()
	for _, c := range cuts {
		found, err := inCopies(c.disk)
		if err != nil && skip == nil {
			t.Fatal(err)
		}
		for id, data := range c.acknowledged {
			if found[id] != data {
				missing++
			}
		}
	}
	return missing
}

func TestWhatHasTwoCopiesSurvivesAPowerCutOfTheHolder(t *testing.T) {
	if missing := cutHoldersPower(t, nil); missing > 0 {
		t.Fatalf("an acknowledged item was missing %d times", missing)
	}
}

func TestThePowerCutFindsEachSyncThatTheHolderLeavesOut(t *testing.T) {
	t.Parallel()
	for name, where := range map[string]struct {
		op   disktest.Op
		path string
	}{
		"frames": {disktest.Sync, ".log"}, "a piece's name": {disktest.SyncDir, "/log"},
		"a body": {disktest.Sync, "/incoming/"}, "a body's name": {disktest.SyncDir, "/bodies"},
	} {
		t.Run(name, func(t *testing.T) {
			if cutHoldersPower(t, func(op disktest.Op, path string) bool { return op == where.op && strings.Contains(path, where.path) }) == 0 {
				t.Fatal("nothing was missing")
			}
		})
	}
}

// The holder's power is cut while items move from the log into held and set-aside zips. Each cut must hold every item
// in one form or the other.
func TestHeldAndSetAsideDataSurvivesAPowerCutOfTheHolder(t *testing.T) {
	stroom := teststroom.Start(t, teststroom.ByFeed)
	nodes := newNodes(t, 2, stroom)
	owner, holder := nodes[0], nodes[1]
	owner.delivery.Aggregator.MaxItems = 2
	start(nodes...)
	sent := map[string]string{}
	owner.put(sent, "HELD", large)
	owner.put(sent, "REFUSED", large)
	owner.awaitCopied(holder)

	var mu sync.Mutex
	var cuts []*disktest.FS
	luck := rand.New(rand.NewPCG(2, 2))
	holder.disk.Hook(func(op disktest.Op, path string) error {
		if mu.Lock(); op == disktest.Remove || op == disktest.Rename || op == disktest.SyncDir {
			cuts = append(cuts, holder.disk.PowerCut(luck))
		}
		mu.Unlock()
		return nil
	})
	first := maps.Clone(sent)
	owner.put(sent, "HELD", 3*large) // these fill the aggregates, and the holder's first piece
	owner.put(sent, "REFUSED", 3*large)
	testutil.Until(t, "the holder has let go of the log", func() bool {
		return !slices.ContainsFunc(holder.disk.Files("/spool/copies"), func(path string) bool { return strings.Contains(path, ".log.") }) &&
			owner.forwarder.Status()[0].FailedItems == 2 && owner.forwarder.Status()[0].HeldItems == 2
	})
	owner.awaitCopied(holder)
	holder.disk.Hook(nil)

	mu.Lock()
	defer mu.Unlock()
	for i, cut := range cuts {
		found, err := inCopies(cut)
		must(t, err)
		for _, path := range cut.Files("/spool/copies") {
			if data, _ := disk.ReadFile(cut, path); strings.HasSuffix(path, ".zip") {
				archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
				must(t, err)
				must(t, localcluster.EachInZip(archive, func(item localcluster.Item) { found[item.Meta.Get("ReceiptId")] = string(item.Data) }))
			}
		}
		for id, data := range first {
			if found[id] != data {
				t.Fatalf("cut %d of %d lacks %s", i, len(cuts), id)
			}
		}
	}

	after := holder.disk.PowerCut(nil)
	holder.stop()
	holder.disk = after
	owner.replaceDisk()
	holder.open()
	stroom.Follow(nil)
	testutil.Until(t, "what was set aside is set aside again", func() bool { return holder.forwarder.Status()[0].FailedItems == 2 })
	_, err := holder.forwarder.Retry()
	must(t, err)
	stroom.Await(t, sent)
}

func TestATakeoverThatLosesPowerGoesOn(t *testing.T) {
	stroom := teststroom.Start(t, teststroom.Down)
	nodes := newNodes(t, 2, stroom)
	owner, holder := nodes[0], nodes[1]
	start(nodes...)
	sent := map[string]string{}
	for _, feed := range []string{"A", "B", "C"} {
		owner.put(sent, feed, 10, 4*large, 10)
	}
	owner.awaitCopied(holder)

	// The disk fails for good, as if without power, once the first piece of the copy has been deleted.
	var after atomic.Pointer[disktest.FS]
	before := holder.disk
	before.Hook(func(op disktest.Op, path string) error {
		if after.Load() == nil && op == disktest.Remove && strings.Contains(path, "/copies/") && strings.HasSuffix(path, ".body") {
			after.Store(before.PowerCut(nil))
		}
		if after.Load() != nil {
			return syscall.EIO
		}
		return nil
	})
	owner.replaceDisk()
	testutil.Until(t, "the takeover is under way", func() bool { return after.Load() != nil })
	holder.stop()
	holder.disk = after.Load()
	holder.open()
	stroom.Follow(nil)
	stroom.Await(t, sent)
}
