package receive

import (
	"sync/atomic"
	"time"
)

const sequencesPerMilli = 10_000

// receiptClock makes receipt ids. It counts in ten-thousandths of a millisecond and only ever goes up: after 10,000
// ids in one millisecond, or when the system clock steps back, it runs ahead of that clock until it is caught up.
type receiptClock struct {
	last  atomic.Int64
	lease *receiptLease // or nil
}

// resume goes on from the ids that earlier runs may have given.
func (c *receiptClock) resume(lease *receiptLease) {
	c.lease = lease
	c.last.Store(lease.until.Load())
}

// appendNext appends <13-digit epoch ms>_<4-digit sequence>_P_<node>.
func (c *receiptClock) appendNext(b []byte, now time.Time, node string) []byte {
	var tick int64
	for {
		last := c.last.Load()
		if tick = max(last+1, now.UnixMilli()*sequencesPerMilli); c.last.CompareAndSwap(last, tick) {
			break
		}
	}
	if c.lease != nil {
		c.lease.cover(tick)
	}
	var digits [len("1234567890123_1234")]byte
	for i := len(digits) - 1; i >= 0; i-- {
		if i == len("1234567890123") {
			digits[i] = '_'
			continue
		}
		digits[i], tick = byte('0'+tick%10), tick/10
	}
	return append(append(append(b, digits[:]...), "_P_"...), node...)
}

// timeWriter writes times in timeLayout, and works out the date only when the second has changed.
type timeWriter struct {
	second int64
	prefix []byte // up to the decimal point
}

func (w *timeWriter) append(b []byte, t time.Time) []byte {
	if second := t.Unix(); second != w.second || w.prefix == nil {
		w.second, w.prefix = second, append(t.UTC().AppendFormat(w.prefix[:0], secondLayout), '.')
	}
	ms := t.Nanosecond() / int(time.Millisecond)
	return append(append(b, w.prefix...), byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}
