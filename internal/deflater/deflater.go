// Package deflater compresses data in pieces that can simply be joined. Each begins without a history, which makes the
// whole slightly larger.
package deflater

import (
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
)

// Pool bounds the pieces that are being compressed, and so the memory and cores that they take. A turn lasts only as
// long as the work, so no sender or destination can hold one. It is safe for concurrent use.
type Pool struct {
	turns chan struct{}
	idle  sync.Pool // of *compressor
}

// NewPool returns a Pool with that many turns, which are given in the order of asking.
func NewPool(turns int) *Pool { return &Pool{turns: make(chan struct{}, turns)} }

type compressor struct {
	deflate *flate.Writer
	out     []byte
}

func (c *compressor) Write(p []byte) (int, error) {
	c.out = append(c.out, p...)
	return len(p), nil
}

// Append appends plain to packed as deflate blocks that end on a byte. The last piece ends the stream.
func (p *Pool) Append(packed, plain []byte, last bool) []byte {
	p.turns <- struct{}{}
	defer func() { <-p.turns }()
	// Go runs the taker of a turn next, ahead of all others, so a line of pieces would keep a processor to itself.
	runtime.Gosched()
	c, ok := p.idle.Get().(*compressor)
	if !ok {
		c = &compressor{}
		c.deflate, _ = flate.NewWriter(c, flate.BestSpeed) // the level is valid
	}
	c.out = packed
	c.deflate.Reset(c)
	if _, _ = c.deflate.Write(plain); last { // writing to c never fails
		_ = c.deflate.Close()
	} else {
		_ = c.deflate.Flush()
	}
	packed, c.out = c.out, nil
	p.idle.Put(c)
	return packed
}
