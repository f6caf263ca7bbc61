//go:build !linux

package disk

import "golang.org/x/sys/unix"

func blockSize(stat *unix.Statfs_t) uint64 { return uint64(stat.Bsize) }

func (f osFile) WriteEachAt(parts [][]byte, offset int64) error {
	for _, part := range parts {
		if _, err := f.WriteAt(part, offset); err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}

func (osFile) Allocate(int64)            {}
func (osFile) StartWriteback(_, _ int64) {}
