package disk

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func create(t *testing.T) osFile {
	f, err := OS{}.Create(filepath.Join(t.TempDir(), "file"), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f.(osFile)
}

// unsynced returns how many of f's pages the kernel has yet to write.
func unsynced(t *testing.T, f osFile) uint64 {
	var stat unix.Cachestat_t
	if err := unix.Cachestat(uint(f.Fd()), &unix.CachestatRange{}, &stat, 0); err != nil {
		t.Skipf("this kernel does not tell which pages are written: %v", err)
	}
	return stat.Dirty + stat.Writeback
}

func TestSyncerReturnsOnlyOnceThePagesAreWritten(t *testing.T) {
	var s Syncer
	defer s.Close()
	files, data, seenDirty := []osFile{create(t), create(t)}, make([]byte, 40_000), 0
	if _, err := files[0].WriteAt(data, 0); err != nil || files[0].Sync() != nil {
		t.Fatal("the file cannot be written and synced", err)
	}
	if unsynced(t, files[0]) > 0 {
		t.Skip("this file system shows unwritten pages even after fdatasync, as one in memory may")
	}
	for i := range 60 {
		if i == 50 {
			s.Close() // the same holds without the kernel's help
		}
		f := files[i%2]
		if _, err := f.WriteAt(data, int64(i*len(data))); err != nil {
			t.Fatal(err)
		}
		if unsynced(t, f) > 0 {
			seenDirty++
		}
		if err := s.Sync(f); err != nil {
			t.Fatal(err)
		}
		if left := unsynced(t, f); left > 0 {
			t.Fatalf("sync %d left %d pages", i, left)
		}
	}
	if seenDirty == 0 {
		t.Skip("this file system shows no unwritten pages")
	}
}

func TestSyncerReportsAFileThatCannotBeSynced(t *testing.T) {
	null, err := OS{}.Open(os.DevNull)
	if err != nil {
		t.Fatal(err)
	}
	var s Syncer
	defer s.Close()
	if err := s.Sync(null); !errors.Is(err, unix.EINVAL) {
		t.Errorf("a device gave %v", err)
	}
	_ = null.Close()
	if err := s.Sync(null); !errors.Is(err, unix.EBADF) {
		t.Errorf("a closed file gave %v", err)
	}
	if err := s.Sync(create(t)); err != nil {
		t.Errorf("the next file gave %v", err)
	}
}
