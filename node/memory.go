package node

import (
	"log/slog"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// heapShare leaves the rest of a container's memory to the program's own file and the kernel's socket buffers.
const heapShare = 0.8

// fitMemoryLimit has the collector work harder near a container's limit, unless GOMEMLIMIT is set. Left alone, it
// would let garbage grow to the size of all that is in use.
func fitMemoryLimit(logger *slog.Logger) {
	if _, err := memlimit.Set(memlimit.WithRatio(heapShare), memlimit.WithLogger(slog.New(slog.DiscardHandler))); err != nil {
		logger.Debug("no memory limit was found", "err", err)
	}
}
