package spool_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
	"feedgate/test/testutil"
)

func TestCommittedItemsComeBackInOrderAfterARestart(t *testing.T) {
	dir := t.TempDir()
	s := open(t, disk.OS{}, dir, roomy())
	must(t, put(s, 100, "a"))
	must(t, put(s, large, "b", "c"))
	must(t, put(s, 0, "d"))
	must(t, put(s, 1000, "e", "f"))
	used := s.Stats().UsedBytes
	must(t, s.Close())
	if err := put(s, 1, "late"); !errors.Is(err, spool.ErrClosed) || !errors.Is(s.Accepting(), spool.ErrClosed) {
		t.Fatalf("after Close: %v", err)
	}
	s = open(t, disk.OS{}, dir, roomy())
	expect(t, readAll(t, s), "a", "b", "c", "d", "e", "f")
	if stats := s.Stats(); stats.Items != 6 || stats.UsedBytes < used || stats.UsedBytes > used+100 {
		t.Fatalf("%+v, after using %d bytes", stats, used)
	}
}

func TestUploadsShareASyncAndAreInvisibleUntilIt(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	syncing, proceed := make(chan struct{}, 100), make(chan struct{})
	fsys.Hook(func(op disktest.Op, _ string) error {
		if op == disktest.Sync {
			syncing <- struct{}{}
			<-proceed
		}
		return nil
	})
	var senders sync.WaitGroup
	var returned atomic.Int32
	for i := range 50 {
		senders.Go(func() {
			if err := put(s, 100, fmt.Sprint(i)); err != nil {
				t.Error(err)
			}
			returned.Add(1)
		})
		if i == 0 {
			<-syncing
		}
	}
	testutil.Until(t, "all wait for the next sync", func() bool { return s.Waiting() == 49 })
	if early := readAll(t, s); len(early) > 0 || returned.Load() > 0 {
		t.Errorf("before the sync, %v could be read and %d commits returned", early, returned.Load())
	}
	close(proceed)
	senders.Wait()
	if syncs, read := s.Stats().Syncs, len(readAll(t, s)); syncs != 2 || read != 50 {
		t.Fatalf("%d syncs for %d items", syncs, read)
	}
}

func TestAnUploadCanBeReadBackAndLeavesNothingWhenAborted(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	before, used := fsys.Files("/"), s.Stats().UsedBytes
	for _, size := range []int{10, 256 << 10, 256<<10 + 1, 3 * large} {
		for _, hint := range []int{-1, size} {
			u, err := s.Begin(int64(hint))
			must(t, err)
			data := content("x", size)
			for piece := range slices.Chunk(data, 70_001) {
				_, err := u.Write(piece)
				must(t, err)
			}
			back, err := io.ReadAll(io.NewSectionReader(u, 0, u.Size()+5))
			if err != nil || !bytes.Equal(back, data) {
				t.Fatalf("of %d bytes, %d came back: %v", size, len(back), err)
			}
			u.Abort()
			if commit(u, []spool.Item{{Data: stored(0, data)}}) == nil {
				t.Fatal("committed after Abort")
			}
		}
	}
	if after := fsys.Files("/"); !slices.Equal(after, before) || s.Stats().UsedBytes != used || s.End().Items != 0 {
		t.Fatalf("left %v, %+v", after, s.Stats())
	}
}

func TestCommitRefusesWhatIsNotInTheUpload(t *testing.T) {
	s := open(t, disktest.New(), "/spool", roomy())
	good := spool.Item{Data: stored(0, []byte("abc"))}
	for name, items := range map[string][]spool.Item{
		"past the end":     {good, {Data: stored(1, []byte("abc"))}},
		"before the start": {good, {Context: &spool.Part{Offset: -1}}},
		"overflow":         {{Data: spool.Part{Offset: 1 << 62, Length: 1 << 62, Size: 1 << 62}}},
		"encoding":         {{Data: spool.Part{Encoding: 9}}},
		"long feed":        {{Feed: strings.Repeat("x", 5000)}},
		"many items":       make([]spool.Item, spool.MaxItems+1),
		"much meta":        slices.Repeat([]spool.Item{{Meta: make([]byte, 1<<20)}}, 65),
	} {
		u, err := s.Begin(3)
		must(t, err)
		_, _ = u.Write([]byte("abc"))
		if commit(u, items) == nil || s.End().Items != 0 {
			t.Errorf("%s: committed", name)
		}
	}
}

func TestOverlappingPartsAreStoredOnce(t *testing.T) {
	s := open(t, disktest.New(), "/spool", roomy())
	u, err := s.Begin(-1)
	must(t, err)
	data := content("x", 100_000)
	_, _ = u.Write(data)
	must(t, commit(u, slices.Repeat([]spool.Item{{Meta: []byte("x"), Data: stored(0, data)}}, 100)))
	if read, used := len(readAll(t, s)), s.Stats().UsedBytes; read != 100 || used > 120_000 {
		t.Fatalf("%d items in %d bytes", read, used)
	}
}

func TestTheLimitRefusesUntilEveryCursorHasPassed(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", tight())
	fast, slow := s.Cursor("fast"), s.Cursor("slow")
	must(t, put(s, large, "large"))
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		err = put(s, 10_000, "small")
	}
	if used := s.Stats().UsedBytes; !errors.Is(err, spool.ErrFull) || !strings.Contains(err.Error(), "spool.maxSize") || used < 1<<20 || used > 1<<20+11_000 {
		t.Fatalf("at %d bytes: %v", used, err)
	}
	must(t, fast.Save(s.End(), nil))
	if !errors.Is(s.Accepting(), spool.ErrFull) || len(fsys.Files("/spool/bodies")) != 1 {
		t.Fatal("space was freed before the slow cursor passed")
	}
	must(t, slow.Save(s.End(), nil))
	must(t, s.Accepting())
	if left := slices.Concat(fsys.Files("/spool/bodies"), segments(fsys)); len(left) != 1 {
		t.Fatalf("left %v", left)
	}
	s.Charge(1 << 20)
	if !errors.Is(s.Accepting(), spool.ErrFull) {
		t.Fatal("bytes kept elsewhere do not count")
	}
}

func TestTheLimitAndTheFloorHoldDuringALongUpload(t *testing.T) {
	for setting, c := range map[string]spool.Config{
		"spool.maxSize":      {MaxSize: 1 << 20},
		"spool.minFreeSpace": {MaxSize: 1 << 30, MinFreeSpace: 9 << 20},
	} {
		fsys := disktest.New()
		fsys.SetFree(10 << 20)
		s := open(t, fsys, "/spool", c)
		if _, err := s.Begin(2 << 20); !errors.Is(err, spool.ErrFull) {
			t.Fatalf("%s: an upload known to be too large began: %v", setting, err)
		}
		u, err := s.Begin(-1)
		for err == nil && u.Size() < 2<<20 {
			_, err = u.Write(make([]byte, 64<<10))
			fsys.SetFree(10<<20 - u.Size())
		}
		if !errors.Is(err, spool.ErrFull) || !strings.Contains(err.Error(), setting) || u.Size() > 1<<20+64<<10 {
			t.Fatalf("%s: after %d bytes: %v", setting, u.Size(), err)
		}
		if commit(u, []spool.Item{{}}) == nil || len(fsys.Files("/spool/incoming")) > 0 {
			t.Fatalf("%s: the upload was kept", setting)
		}
		fsys.SetFree(10 << 20)
		must(t, put(s, large, "next"))
	}
}

func TestTheSpoolRecoversByItselfWhenTheDiskDoes(t *testing.T) {
	t.Parallel()
	fsys := disktest.New()
	s := open(t, fsys, "/spool", spool.Config{MaxSize: 1 << 30, MinFreeSpace: 1000})
	must(t, put(s, 10, "before"))
	fsys.Hook(failing(disktest.Sync, "", syscall.ENOSPC))
	if err := put(s, 10, "refused"); !errors.Is(err, spool.ErrFull) || s.Accepting() == nil {
		t.Fatalf("with a failing sync: %v, and Accepting: %v", err, s.Accepting())
	}
	fsys.Hook(nil)
	testutil.Until(t, "it accepts again", func() bool { return s.Accepting() == nil })
	fsys.SetFree(999)
	testutil.Until(t, "the floor is noticed", func() bool { return errors.Is(s.Accepting(), spool.ErrFull) })
	fsys.SetFree(1 << 20)
	testutil.Until(t, "it accepts again", func() bool { return s.Accepting() == nil })
	must(t, put(s, 10, "after"))
	expect(t, readAll(t, open(t, fsys.PowerCut(nil), "/spool", roomy())), "before", "after")
}

func TestAFullDiskStillStartsAndFreesWhatIsDelivered(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	must(t, put(s, large, "a"))
	fsys = fsys.Kill()
	fsys.Hook(failing(disktest.Write, "", syscall.ENOSPC))
	s = open(t, fsys, "/spool", roomy())
	expect(t, readAll(t, s), "a")
	if !errors.Is(s.Accepting(), spool.ErrFull) || s.Cursor("test").Save(s.End(), nil) == nil {
		t.Fatal("the full disk went unnoticed")
	}
	expect(t, fsys.Files("/spool/bodies"))
}

func TestStartUpReadsOnlyTheNewestSegment(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", spool.Config{MaxSize: 2 << 20})
	must(t, put(s, large, "large"))
	for range 100 {
		must(t, put(s, 10_000, "small"))
	}
	fsys = fsys.Kill()
	segments, read := fsys.Files("/spool/log"), map[string]bool{}
	fsys.Hook(func(op disktest.Op, path string) error {
		if op == disktest.Read && path != "/spool/id" {
			read[path] = true
		}
		return nil
	})
	s = open(t, fsys, "/spool", roomy())
	if len(segments) < 5 || len(read) != 1 || !read[segments[len(segments)-1]] || s.End().Items != 101 {
		t.Fatalf("of %d segments it read %v, and ends at %+v", len(segments), read, s.End())
	}
}
