package spool

import (
	"math/bits"
	"sync"
)

// sizeClasses covers the powers of two up to inlineLimit.
const sizeClasses = 20

// scratch is an upload's reusable memory.
type scratch struct {
	body, frames []byte
	class        int
}

// scratches keeps apart the memory of uploads of different sizes. A request is charged by its length, so a short one
// that stalls must not hold what a long one has grown.
type scratches [sizeClasses]sync.Pool

// take returns memory for an upload of about this size. One of unknown size, -1, is among the largest.
func (all *scratches) take(sizeHint int64) *scratch {
	class := min(bits.Len64(uint64(sizeHint)), sizeClasses-1)
	if sc, ok := all[class].Get().(*scratch); ok {
		return sc
	}
	return &scratch{class: class}
}

// giveBack accepts nil.
func (all *scratches) giveBack(sc *scratch) {
	if sc != nil && cap(sc.frames) <= 2*inlineLimit {
		sc.body, sc.frames = sc.body[:0], sc.frames[:0]
		all[sc.class].Put(sc)
	}
}
