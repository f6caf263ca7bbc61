package receive

import (
	"sync/atomic"
	"time"
)

const sequencesPerMilli = 10_000

// receiptClock makes receipt ids. It counts in ten-thousandths of a millisecond and only ever goes up: after 10,000
// ids in one millisecond, or when the system clock steps back, it runs ahead of that clock until it is caught up.
type receiptClock struct{ last atomic.Int64 }

// next returns <13-digit epoch ms>_<4-digit sequence>_P_<node>.
func (c *receiptClock) next(now time.Time, node string) string {
	var tick int64
	for {
		last := c.last.Load()
		if tick = max(last+1, now.UnixMilli()*sequencesPerMilli); c.last.CompareAndSwap(last, tick) {
			break
		}
	}
	var digits [len("1234567890123_1234")]byte
	for i := len(digits) - 1; i >= 0; i-- {
		if i == len("1234567890123") {
			digits[i] = '_'
			continue
		}
		digits[i], tick = byte('0'+tick%10), tick/10
	}
	return string(digits[:]) + "_P_" + node
}
