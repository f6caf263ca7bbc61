// Package headroom lets a small, busy heap be collected less often.
//
// Go collects when the heap has doubled. A node's is about 5 MiB, which under load means 20 collections a second.
// A higher GOGC would multiply a large heap too, and would keep an idle node's memory. A ballast adds a fixed amount.
package headroom

import (
	"context"
	"runtime/metrics"
	"time"

	"feedgate/internal/pause"
)

const (
	ballastSize = 16 << 20
	busyRate    = 100_000 // objects allocated in a look
	lookEvery   = time.Second
	quietLooks  = 15 // after which the ballast goes
)

// Keep holds the ballast while it is of use, until ctx ends. One call serves the process.
func Keep(ctx context.Context) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:objects"}, {Name: "/gc/heap/live:bytes"}}
	for k := new(keeper); pause.For(ctx, lookEvery, nil); {
		metrics.Read(samples)
		k.look(samples[0].Value.Uint64(), samples[1].Value.Uint64())
	}
}

type keeper struct {
	ballast   []byte
	allocated uint64
	quiet     int
}

// look takes the objects ever allocated, and the bytes that the last collection found alive.
func (k *keeper) look(allocated, live uint64) {
	busy := allocated-k.allocated >= busyRate
	if k.allocated, k.quiet = allocated, k.quiet+1; busy {
		k.quiet = 0
	}
	switch large := live > ballastSize+uint64(len(k.ballast)); {
	case large || k.quiet >= quietLooks:
		k.ballast = nil
	case busy && k.ballast == nil:
		k.ballast = make([]byte, ballastSize)
	}
}
