package spool_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

// history is what a sender and a consumer have been told.
type history struct {
	mu                      sync.Mutex
	acked, refused, reached []string // reached: by the consumer, which may have saved its position beyond them
	passed                  []string // it has
}

func (h *history) note(list *[]string, names ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*list = append(*list, names...)
}

// tight has segments of 64 KiB, and room for one large body at a time.
func tight() spool.Config { return spool.Config{MaxSize: 1 << 20} }

// live writes, rolls, consumes, deletes and restarts. It carries on through errors, as a node does.
func (h *history) live(fsys *disktest.FS) {
	for round := range 2 {
		s, err := spool.OpenOn(fsys, "/spool", tight(), quiet())
		if err != nil {
			continue
		}
		cursor := s.Cursor("test")
		for i, size := range []int{100, 20_000, 0, large / 2, 30_000, 700} {
			names := []string{fmt.Sprintf("%d.%d/a", round, i), fmt.Sprintf("%d.%d/b", round, i)}
			if put(s, size, names...) == nil {
				h.note(&h.acked, names...)
			} else {
				h.note(&h.refused, names...)
			}
			if i%3 != 1 {
				continue
			}
			if read, end, err := readFrom(s, cursor.Mark()); err == nil {
				h.note(&h.reached, read...)
				if cursor.Save(end, nil) == nil {
					h.note(&h.passed, read...)
				}
			}
		}
		_ = s.Close()
	}
}

// check starts a spool on what a crash left. Unless the disk reordered writes, it also demands that nothing is
// reported as damaged, and that each upload is whole or absent.
func (h *history) check(fsys *disktest.FS, reordered bool) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	s, err := spool.OpenOn(fsys, "/spool", tight(), quiet())
	if err != nil {
		return err
	}
	defer s.Close()
	if err := put(s, 10, "after"); err != nil {
		return err
	}
	cursor := s.Cursor("test")
	found, end, err := readFrom(s, cursor.Mark())
	if err != nil {
		return err
	}
	for _, name := range append(h.acked[:len(h.acked):len(h.acked)], "after") {
		if !slices.Contains(found, name) && !slices.Contains(h.reached, name) {
			return fmt.Errorf("%s was acknowledged and is lost", name)
		}
	}
	if i := slices.IndexFunc(found, func(name string) bool { return slices.Contains(h.passed, name) }); i >= 0 {
		return fmt.Errorf("a saved position has gone back to %s", found[i])
	}
	if !reordered && (s.Stats().Damaged > 0 || len(found)%2 != 1) {
		return fmt.Errorf("found %v, and %d reports of damage", found, s.Stats().Damaged)
	}
	if err := cursor.Save(end, nil); err != nil {
		return err
	}
	if left := slices.Concat(fsys.Files("/spool/bodies"), fsys.Files("/spool/incoming"), segments(fsys)); len(left) != 1 || s.Stats().UsedBytes != 0 {
		return fmt.Errorf("with all consumed, %v and %d bytes are left", left, s.Stats().UsedBytes)
	}
	return nil
}

// segments leaves out the spare, of which a small spool keeps one.
func segments(fsys *disktest.FS) []string {
	files := fsys.Files("/spool/log")
	if i := slices.IndexFunc(files, func(name string) bool { return strings.HasSuffix(name, disk.TempSuffix) }); i >= 0 {
		return slices.Delete(files, i, i+1)
	}
	return files
}

// crashEverywhere runs the history, and before each change to the disk checks what each kind of crash would leave.
func crashEverywhere(fault func(op disktest.Op, path string) error) (steps int, failure error) {
	fsys, h, luck := disktest.New(), new(history), rand.New(rand.NewPCG(1, 2))
	fsys.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Read || failure != nil {
			return nil
		}
		steps++
		if err := errors.Join(h.check(fsys.PowerCut(nil), false), h.check(fsys.PowerCut(luck), true), h.checkKill(fsys.Kill())); err != nil {
			failure = fmt.Errorf("crash before %s %s: %w", op, path, err)
		}
		return fault(op, path)
	})
	h.live(fsys)
	if failure == nil && len(h.refused) > 0 {
		failure = fmt.Errorf("refused %v", h.refused)
	}
	return steps, failure
}

// checkKill also cuts the power after the restart: what a reader saw then must have been synced.
func (h *history) checkKill(fsys *disktest.FS) error {
	s, err := spool.OpenOn(fsys, "/spool", tight(), quiet())
	if err != nil {
		return err
	}
	defer s.Close()
	seen, _, err := readFrom(s, s.Cursor("test").Mark())
	h.mu.Lock()
	later := &history{acked: append(seen, h.acked...), reached: h.reached}
	h.mu.Unlock()
	return errors.Join(err, later.check(fsys.PowerCut(nil), false))
}

func TestNoCrashLosesAnAcknowledgedItem(t *testing.T) {
	t.Parallel()
	steps, err := crashEverywhere(func(disktest.Op, string) error { return nil })
	if err != nil || steps < 100 {
		t.Fatalf("after %d steps: %v", steps, err)
	}
	t.Logf("%d steps", steps)
}

func TestTheCrashCheckerCatchesASkippedSync(t *testing.T) {
	t.Parallel()
	for _, planted := range []struct {
		op    disktest.Op
		under string
	}{
		{disktest.Sync, "/spool/log"}, {disktest.SyncDir, "/spool/log"},
		{disktest.Sync, "/spool/incoming"}, {disktest.SyncDir, "/spool/bodies"},
		{disktest.Sync, "/spool/positions"}, {disktest.SyncDir, "/spool/positions"},
	} {
		_, err := crashEverywhere(func(op disktest.Op, path string) error {
			if op == planted.op && strings.HasPrefix(path, planted.under) {
				return disktest.Skip
			}
			return nil
		})
		if err == nil {
			t.Errorf("a skipped %s in %s went unnoticed", planted.op, planted.under)
		}
		t.Logf("%v: %v", planted, err)
	}
}

func TestNoDiskErrorYieldsAFalseSuccess(t *testing.T) {
	t.Parallel()
	for _, outage := range []int{1, 6} { // operations that fail in a row
		refusals := 0
		for first, steps := 0, 1; first < steps; first++ {
			fsys, h := disktest.New(), new(history)
			steps = 0
			fsys.Hook(func(op disktest.Op, _ string) error {
				if op == disktest.Read {
					return nil
				}
				if steps++; steps > first && steps <= first+outage {
					return syscall.EIO
				}
				return nil
			})
			h.live(fsys)
			if err := h.check(fsys.PowerCut(nil), false); err != nil {
				t.Fatalf("%d errors from step %d: %v", outage, first, err)
			}
			// A disk that stays dead until the node stops cannot disown a write, which then counts as a duplicate.
			for _, name := range h.refused {
				if refusals++; outage == 1 && slices.Contains(h.reached, name) {
					t.Fatalf("%d errors from step %d: %s was refused, and yet a reader saw it", outage, first, name)
				}
			}
		}
		if refusals == 0 {
			t.Fatal("no error reached a sender")
		}
	}
}

func TestARestartDoesNotTrustASyncThatFailedBeforeIt(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", tight())
	var killed *disktest.FS
	fsys.Hook(func(op disktest.Op, _ string) error {
		if op == disktest.Truncate && killed == nil {
			killed = fsys.Kill() // after the failure, and before the write is disowned
		}
		return failing(disktest.Sync, "", syscall.EIO)(op, "")
	})
	if put(s, 10, "a", "b") == nil {
		t.Fatal("the failed sync yielded success")
	}
	must(t, new(history).checkKill(killed))
}
