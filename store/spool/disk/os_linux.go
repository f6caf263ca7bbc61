package disk

import (
	"cmp"
	"errors"
	"io"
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

// mostParts is what the kernel takes in one call.
const mostParts = 1024

func (f osFile) WriteEachAt(parts [][]byte, offset int64) error {
	for parts = after(parts, 0); len(parts) > 0; {
		n, err := unix.Pwritev(int(f.Fd()), parts[:min(len(parts), mostParts)], offset)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err == nil && n == 0 {
			err = io.ErrShortWrite
		}
		if err != nil {
			return &fs.PathError{Op: "write", Path: f.Name(), Err: err}
		}
		parts, offset = after(parts, n), offset+int64(n)
	}
	return nil
}

// after returns what follows the first n bytes of parts. It never begins with an empty one.
func after(parts [][]byte, n int) [][]byte {
	for ; len(parts) > 0 && n >= len(parts[0]); parts = parts[1:] {
		n -= len(parts[0])
	}
	if len(parts) > 0 {
		parts[0] = parts[0][n:]
	}
	return parts
}

func (f osFile) Allocate(size int64) { _ = unix.Fallocate(int(f.Fd()), 0, 0, size) }

// StartWriteback does not ask to wait: waiting would consume a write error that Sync must see.
func (f osFile) StartWriteback(offset, length int64) {
	_ = unix.SyncFileRange(int(f.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE)
}

// blockSize is the unit of a file system's counts. Bsize is only the size that it prefers for transfers.
func blockSize(stat *unix.Statfs_t) uint64 { return uint64(cmp.Or(stat.Frsize, stat.Bsize)) }
