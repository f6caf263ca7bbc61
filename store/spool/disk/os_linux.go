package disk

import (
	"cmp"
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

func (f osFile) Sync() error {
	for {
		err := unix.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EINTR) {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
}

func (f osFile) Allocate(size int64) { _ = unix.Fallocate(int(f.Fd()), 0, 0, size) }

// StartWriteback does not ask to wait: waiting would consume a write error that Sync must see.
func (f osFile) StartWriteback(offset, length int64) {
	_ = unix.SyncFileRange(int(f.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE)
}

// blockSize is the unit of a file system's counts. Bsize is only the size that it prefers for transfers.
func blockSize(stat *unix.Statfs_t) uint64 { return uint64(cmp.Or(stat.Frsize, stat.Bsize)) }
