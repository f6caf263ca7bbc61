package spool

import (
	"math/bits"
	"sync"
)

// sizeClasses covers the powers of two up to twice inlineLimit. A larger buffer is not kept.
const sizeClasses = 20

// buffer is reusable memory. A nil one is empty.
type buffer struct{ bytes []byte }

func (b *buffer) content() []byte {
	if b == nil {
		return nil
	}
	return b.bytes
}

// buffers keeps them apart by size. A request is charged by its length, so a short one that stalls, or waits for a slow
// disk, must not hold what a long one has grown.
type buffers [sizeClasses]sync.Pool

// take returns an empty buffer with room for size bytes, and for less than twice that.
func (all *buffers) take(size int) *buffer {
	class := bits.Len(uint(max(size, 1) - 1))
	if class >= sizeClasses {
		return &buffer{make([]byte, 0, size)}
	} else if b, ok := all[class].Get().(*buffer); ok {
		return b
	}
	return &buffer{make([]byte, 0, 1<<class)}
}

// giveBack keeps b only if it is of a size that take makes.
func (all *buffers) giveBack(b *buffer) {
	if size := uint(cap(b.content())); bits.OnesCount(size) == 1 && bits.Len(size) <= sizeClasses {
		b.bytes = b.bytes[:0]
		all[bits.Len(size)-1].Put(b)
	}
}

// append adds p to b, or to a larger buffer that takes its place.
func (all *buffers) append(b *buffer, p []byte) *buffer {
	if had := b.content(); b == nil || len(p) > cap(had)-len(had) {
		larger := all.take(len(had) + len(p))
		larger.bytes = append(larger.bytes, had...)
		all.giveBack(b)
		b = larger
	}
	b.bytes = append(b.bytes, p...)
	return b
}
