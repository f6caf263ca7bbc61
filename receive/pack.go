package receive

import (
	"sync/atomic"
	"time"
)

// Delivery compresses plain data. A busy node does so as the data arrives, since the spool, its copy and delivery then
// move a fraction of the bytes. A quiet node has a core to spare after the 200, and answers sooner without.
const (
	// A shorter body gains nothing, and reserveBuffers has not charged it for a large buffer.
	packFrom = smallBody
	// packUpTo bounds the wait for the 200. Delivery spreads a longer body over the cores.
	packUpTo = 2 << 20

	busyFrom = 8 // uploads in flight
	// busyFor bridges the dips in their number, since senders who share a sync are all answered at once.
	busyFor = time.Second
)

// traffic tells whether the node is busy.
type traffic struct {
	uploads   atomic.Int64 // of senders who have been let in, until their items are synced
	crowdedAt atomic.Pointer[time.Time]
}

func (t *traffic) busy(now time.Time) bool {
	if t.uploads.Load() >= busyFrom {
		t.crowdedAt.Store(new(now))
	}
	at := t.crowdedAt.Load()
	return at != nil && now.Sub(*at) < busyFor
}

// worthPacking reports whether a body of this length, which is -1 if unknown, is to be stored deflated.
func (x *exchange) worthPacking(length int64) bool {
	return x.form == (form{}) && packFrom <= length && length <= packUpTo && x.rc.traffic.busy(time.Now())
}
