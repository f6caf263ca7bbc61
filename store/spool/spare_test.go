package spool_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
	"feedgate/test/testutil"
)

// consume saves a position at the end of the log.
func consume(t *testing.T, s *spool.Spool, h *history) {
	cursor := s.Cursor("test")
	read, end, err := readFrom(s, cursor.Mark())
	h.note(&h.reached, read...)
	must(t, errors.Join(err, cursor.Save(end, nil)))
	h.note(&h.passed, read...)
}

func TestASegmentThatIsUsedAgainShowsNoneOfItsOldFramesAfterAnyCrash(t *testing.T) {
	fsys, h, luck := disktest.New(), new(history), rand.New(rand.NewPCG(3, 4))
	s, reuses := open(t, fsys, "/spool", tight()), 0
	fsys.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Read {
			return nil
		}
		if err := errors.Join(h.check(fsys.PowerCut(nil), false), h.check(fsys.PowerCut(luck), true), h.checkKill(fsys.Kill())); err != nil {
			t.Errorf("crash before %s %s: %v", op, path, err)
		}
		return nil
	})
	for i := range 17 { // of one size, so that old and new frames begin at the same places
		names := []string{fmt.Sprintf("%02d/a", i), fmt.Sprintf("%02d/b", i)}
		must(t, put(s, 9000, names...))
		h.note(&h.acked, names...)
		if i%4 == 1 {
			consume(t, s, h)
			reuses += len(fsys.Files("/spool/log")) - len(segments(fsys))
		}
	}
	fsys.Hook(nil)
	killed := fsys.Kill()
	open(t, killed, "/spool", tight())
	if kept := killed.Files("/spool/damaged"); reuses < 3 || len(kept) > 0 {
		t.Errorf("with %d files used again, a start between two batches keeps %v", reuses, kept)
	}
	must(t, s.Close())
	if slices.ContainsFunc(fsys.Files("/spool/log"), func(name string) bool { return strings.HasSuffix(name, disk.TempSuffix) }) {
		t.Error("a spare outlasts the spool")
	}
}

func TestASegmentThatIsKeptAsDamagedIsNotUsedAgainWhereverItIsMoved(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", tight())
	must(t, put(s, 10, "flipped"))
	must(t, put(s, 70_000, "full"))
	must(t, put(s, 10, "next"))
	rewrite(t, fsys, slices.Min(segments(fsys)), flipAt("flipped"))
	read, end, err := readFrom(s, s.Cursor("test").Mark())
	must(t, err)
	expect(t, read, "full", "next")
	must(t, fsys.Rename(damaged(t, s)[0].File, "/spool/rescued"))
	if must(t, s.Cursor("test").Save(end, nil)); len(fsys.Files("/spool/log")) != 1 {
		t.Errorf("the log has %v", fsys.Files("/spool/log"))
	}
}

// withSpare returns a spool whose first segment has been delivered.
func withSpare(t *testing.T, fsys *disktest.FS) *spool.Spool {
	s := open(t, fsys, "/spool", tight())
	for len(segments(fsys)) < 2 {
		must(t, put(s, 2000, "old"))
	}
	must(t, put(s, 10, "next"))
	if consume(t, s, new(history)); len(fsys.Files("/spool/log")) == len(segments(fsys)) {
		t.Fatal("there is no spare")
	}
	return s
}

func TestSparesGoWhenSomethingElseFillsTheDisk(t *testing.T) {
	fsys := disktest.New()
	withSpare(t, fsys)
	fsys.SetFree(0)
	testutil.Until(t, "the spare is gone", func() bool { return len(fsys.Files("/spool/log")) == len(segments(fsys)) })
}

func TestWhatIsKeptOfATornWriteLeavesOutTheFilesEarlierUse(t *testing.T) {
	fsys := disktest.New()
	s := withSpare(t, fsys)
	for len(fsys.Files("/spool/log")) > len(segments(fsys)) {
		must(t, put(s, 2000, "filler"))
	}
	must(t, put(s, 100, "torn"))
	killed := fsys.Kill()
	rewrite(t, killed, slices.Max(segments(killed)), flipAt("torn"))
	open(t, killed, "/spool", tight())
	kept := killed.Files("/spool/damaged")
	if len(kept) != 1 {
		t.Fatalf("kept %v", kept)
	}
	if size, err := killed.Size(kept[0]); err != nil || size < 100 || size > 5000 {
		t.Errorf("kept %d bytes: %v", size, err)
	}
}
