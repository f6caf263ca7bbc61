//go:build !linux

package disk

import "golang.org/x/sys/unix"

func blockSize(stat *unix.Statfs_t) uint64 { return uint64(stat.Bsize) }

func (osFile) Allocate(int64)            {}
func (osFile) StartWriteback(_, _ int64) {}
