// Package deflate64 decodes zip method 9, which Windows uses for large files.
//
// It is RFC 1951's format with three changes: the window is 64 KiB, distance codes 30 and 31 are in use, and length
// code 285 has 16 extra bits.
package deflate64

import (
	"errors"
	"io"
)

const (
	windowSize   = 1 << 16
	longestMatch = 3 + 1<<16 - 1
	// stepSize is how much is decoded between two moves of the window.
	stepSize   = 3 * windowSize
	endOfBlock = 256
	// Memory is about what a Reader takes.
	Memory = windowSize + stepSize + longestMatch
)

// ErrCorrupt means that the input is not a Deflate64 stream.
var ErrCorrupt = errors.New("invalid Deflate64 data")

// Reader reads no byte beyond the end of its stream.
type Reader struct {
	in     bitReader
	out    []byte // the window, and then what has yet to be read
	served int

	inBlock, last       bool
	stored              int // bytes left of a stored block
	literals, distances *code
	own                 [2]code
}

// Reset begins a stream. It makes a zero Reader ready, too.
func (r *Reader) Reset(src io.ByteReader) {
	if r.out == nil {
		r.out = make([]byte, 0, Memory)
	}
	r.in, r.out, r.served, r.inBlock, r.last, r.stored = bitReader{src: src}, r.out[:0], 0, false, false, 0
}

func (r *Reader) Read(p []byte) (int, error) {
	for r.served == len(r.out) {
		if r.in.err != nil {
			return 0, r.in.err
		}
		r.out = r.out[:copy(r.out, r.out[max(0, len(r.out)-windowSize):])]
		r.served = len(r.out)
		r.decode()
	}
	n := copy(p, r.out[r.served:])
	r.served += n
	return n, nil
}

// decode goes on until out is full, or in has an error, which is io.EOF at the proper end.
func (r *Reader) decode() {
	for r.in.err == nil && len(r.out) < windowSize+stepSize {
		switch {
		case r.stored > 0:
			r.stored--
			r.emit(r.in.take(8))
		case r.inBlock:
			r.symbol()
		case r.last:
			r.in.fail(io.EOF)
		default:
			r.header()
		}
	}
}

func (r *Reader) emit(literal int) {
	if r.in.err == nil {
		r.out = append(r.out, byte(literal))
	}
}

func (r *Reader) header() {
	r.last = r.in.take(1) == 1
	switch r.in.take(2) {
	case 0:
		r.in.take(r.in.count) // the rest of this byte
		if r.stored = r.in.take(16); r.stored^r.in.take(16) != 0xffff {
			r.in.fail(ErrCorrupt)
		}
	case 1:
		r.literals, r.distances = fixedCodes()
		r.inBlock = true
	case 2:
		r.literals, r.distances, r.inBlock = &r.own[0], &r.own[1], true
		r.readCodes()
	default:
		r.in.fail(ErrCorrupt)
	}
}

// readCodes reads the code lengths of a dynamic block, which are themselves coded.
func (r *Reader) readCodes() {
	in := &r.in
	literals, distances, listed := 257+in.take(5), 1+in.take(5), 4+in.take(4)
	var ofLengths [19]uint8
	for _, symbol := range []int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}[:listed] {
		ofLengths[symbol] = uint8(in.take(3))
	}
	if literals > 286 || !r.literals.build(ofLengths[:]) {
		in.fail(ErrCorrupt)
	}
	lengths := make([]uint8, 0, 286+32+138)
	for in.err == nil && len(lengths) < literals+distances {
		length, times := uint8(0), 1
		switch symbol := r.literals.next(in); {
		case symbol < 16:
			length = uint8(symbol)
		case symbol == 17:
			times = 3 + in.take(3)
		case symbol == 18:
			times = 11 + in.take(7)
		case len(lengths) > 0:
			length, times = lengths[len(lengths)-1], 3+in.take(2)
		default:
			in.fail(ErrCorrupt)
		}
		for range times {
			lengths = append(lengths, length)
		}
	}
	if len(lengths) != literals+distances || !r.literals.build(lengths[:literals]) || !r.distances.build(lengths[literals:]) {
		in.fail(ErrCorrupt)
	}
}

func (r *Reader) symbol() {
	switch symbol := r.literals.next(&r.in); {
	case symbol < endOfBlock:
		r.emit(symbol)
	case symbol == endOfBlock:
		r.inBlock = false
	case symbol < 285:
		r.match(3 + r.ranged(symbol-257, 2))
	case symbol == 285:
		r.match(3 + r.in.take(16))
	default:
		r.in.fail(ErrCorrupt)
	}
}

// ranged returns the value of a length or distance code. After the first two groups of 1<<group codes, each group has
// one more extra bit than the last.
func (r *Reader) ranged(code, group int) int {
	extra := code>>group - 1
	if extra <= 0 {
		return code
	}
	return (1<<group+code&(1<<group-1))<<extra + r.in.take(extra)
}

func (r *Reader) match(length int) {
	from := len(r.out) - 1 - r.ranged(r.distances.next(&r.in), 1)
	if from < 0 {
		r.in.fail(ErrCorrupt)
	}
	for end := len(r.out) + length; r.in.err == nil && len(r.out) < end; {
		r.out = append(r.out, r.out[from:min(len(r.out), from+end-len(r.out))]...)
	}
}
