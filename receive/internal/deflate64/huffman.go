package deflate64

import (
	"bytes"
	"errors"
	"io"
	"math/bits"
	"slices"
	"sync"
)

const (
	longestCode = 15
	tableBits   = 9
)

// bitReader keeps its first error, and gives zeros after it. Between calls it holds less than a byte.
type bitReader struct {
	src   io.ByteReader
	bits  uint32
	count int
	err   error
}

func (b *bitReader) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *bitReader) more() {
	c, err := b.src.ReadByte()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		b.fail(err)
	}
	b.bits, b.count = b.bits|uint32(c)<<b.count, b.count+8
}

// take returns up to 16 bits.
func (b *bitReader) take(n int) int {
	for b.count < n {
		b.more()
	}
	value := b.bits & (1<<n - 1)
	b.bits, b.count = b.bits>>n, b.count-n
	return int(value)
}

// code is a canonical Huffman code.
type code struct {
	short   [1 << tableBits]uint16 // by the next bits: a symbol, shifted by 4, and its length; 0 for a longer code
	counts  [longestCode + 1]int   // by length
	symbols []uint16               // in the order of their codes
}

// build reports false if there are more codes than their lengths allow. A code that is left unused is an error when it is met.
func (c *code) build(lengths []uint8) bool {
	c.short, c.counts, c.symbols = [1 << tableBits]uint16{}, [longestCode + 1]int{}, c.symbols[:0]
	for length, next := 1, 0; length <= longestCode; length, next = length+1, next<<1 {
		for symbol, its := range lengths {
			if int(its) != length {
				continue
			}
			if next >= 1<<length {
				return false
			}
			for i := int(bits.Reverse16(uint16(next)) >> (16 - length)); length <= tableBits && i < len(c.short); i += 1 << length {
				c.short[i] = uint16(symbol<<4 | length)
			}
			c.counts[length], c.symbols, next = c.counts[length]+1, append(c.symbols, uint16(symbol)), next+1
		}
	}
	return true
}

// next reads a byte only when the bits in hand cannot be a whole code.
func (c *code) next(in *bitReader) int {
	for {
		entry := int(c.short[in.bits&(1<<tableBits-1)])
		if length := entry & 15; length != 0 && length <= in.count {
			in.bits, in.count = in.bits>>length, in.count-length
			return entry >> 4
		} else if in.count >= tableBits {
			return c.long(in)
		}
		in.more()
	}
}

func (c *code) long(in *bitReader) int {
	for length, past, index := 1, 0, 0; length <= longestCode; length++ {
		if past = past<<1 | in.take(1); past < c.counts[length] { // past counts from the first code of this length
			return int(c.symbols[index+past])
		}
		past, index = past-c.counts[length], index+c.counts[length]
	}
	in.fail(ErrCorrupt)
	return 0
}

var fixedCodes = sync.OnceValues(func() (literals, distances *code) {
	run := func(length byte, n int) []byte { return bytes.Repeat([]byte{length}, n) }
	literals, distances = new(code), new(code)
	literals.build(slices.Concat(run(8, 144), run(9, 112), run(7, 24), run(8, 8)))
	distances.build(run(5, 32))
	return literals, distances
})
