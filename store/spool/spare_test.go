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

func TestASegmentThatIsKeptAsDamagedIsNotUsedAgain(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", tight())
	must(t, put(s, 70_000, "full"))
	must(t, put(s, 10, "next"))
	first := slices.Min(segments(fsys))
	must(t, fsys.Link(first, strings.Replace(first, "/log/", "/damaged/", 1)))
	if consume(t, s, new(history)); len(fsys.Files("/spool/log")) != 1 {
		t.Errorf("the log has %v", fsys.Files("/spool/log"))
	}
}
