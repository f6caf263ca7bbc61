package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeSpaceIsCountedInFragments(t *testing.T) {
	for _, stat := range []unix.Statfs_t{{Bsize: 1 << 20, Frsize: 4096}, {Bsize: 4096}} {
		if got := blockSize(&stat); got != 4096 {
			t.Errorf("with Bsize %d and Frsize %d, a block has %d bytes, want 4096", stat.Bsize, stat.Frsize, got)
		}
	}
}
