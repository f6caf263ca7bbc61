// Package payload copies a request's body to its upload, verifies it, and says where the data lies in it.
// Compressed data that a zip can hold is checked but kept as it came, so it is never compressed twice.
//
// Memory does not depend on the size of the data. A failure of the source or the destination may come back as an
// *Error too, so a caller that must tell them apart watches those itself.
package payload

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"feedgate/internal/units"
	"feedgate/store/spool"
)

// Fault is a kind of bad payload.
type Fault uint8

// The faults.
const (
	Corrupt     Fault = iota + 1 // damaged, cut off or ambiguous
	TooLarge                     // over a limit
	Unsupported                  // compressed or encrypted in a way that is not read here
)

// Error says what is wrong with a payload, in words for its sender.
type Error struct {
	Fault  Fault
	Reason string
}

func (e *Error) Error() string { return e.Reason }

func faultf(f Fault, format string, args ...any) error {
	return &Error{f, fmt.Sprintf(format, args...)}
}

// damaged describes a decoder's error, unless it is already an *Error.
func damaged(what string, err error) error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return faultf(Corrupt, "%s is cut off: send it again whole", what)
	}
	return faultf(Corrupt, "%s is corrupt (%v): check that the body is what its headers say", what, err)
}

// Limits bounds a payload.
type Limits struct {
	Size         units.Size // of all data, decompressed
	MetaSize     units.Size // of one meta file
	ZipEntries   int
	ZipDirectory units.Size
	ZstdWindow   units.Size
	// Reserve, if set, is asked before memory is taken for a window or a directory. Its error ends the work.
	Reserve func(bytes int64) error
}

func (l Limits) reserve(bytes int64) error {
	if l.Reserve == nil {
		return nil
	}
	return l.Reserve(bytes)
}

// SizeError is the error for data beyond l.Size.
func (l Limits) SizeError() error {
	return faultf(TooLarge, "the data is larger than receive.maxRequestSize (%s): send it in parts", l.Size)
}

// Raw returns the bound on the bytes that carry l.Size of data, compressed or zipped, at worst.
func (l Limits) Raw() int64 {
	return int64(l.Size + l.Size/64 + 3*l.ZipDirectory)
}

const (
	smallBuffer = 16 << 10
	largeBuffer = 512 << 10
)

var (
	smallBuffers = sync.Pool{New: func() any { return new([smallBuffer]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}
)

// Copy stores src as it is.
func Copy(dst io.Writer, src io.Reader, l Limits) (spool.Part, error) {
	part := spool.Part{Encoding: spool.Stored}
	err := pump(dst, src, &part, int64(l.Size))
	part.Length = part.Size
	return part, l.explain("the body", err)
}

// CopyZip stores a zip for ReadZip.
func CopyZip(dst io.Writer, src io.Reader, l Limits) error {
	return l.explain("the body", pump(dst, src, &spool.Part{}, l.Raw()))
}

var errOverLimit = errors.New("over the limit")

func (l Limits) explain(what string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errOverLimit):
		return l.SizeError()
	}
	return damaged(what, err)
}

// pump copies src to dst, and adds it to sum's Size and CRC32. Nothing past limit is written. Only a stream that
// outgrows the small buffer takes a large one.
func pump(dst io.Writer, src io.Reader, sum *spool.Part, limit int64) error {
	small := smallBuffers.Get().(*[smallBuffer]byte)
	defer smallBuffers.Put(small)
	if done, err := pumpOnce(dst, src, small[:], sum, limit); done {
		return err
	}
	large := largeBuffers.Get().(*[largeBuffer]byte)
	defer largeBuffers.Put(large)
	for {
		if done, err := pumpOnce(dst, src, large[:], sum, limit); done {
			return err
		}
	}
}

func pumpOnce(dst io.Writer, src io.Reader, buf []byte, sum *spool.Part, limit int64) (done bool, err error) {
	piece, last, err := readPiece(src, buf, sum, limit)
	if len(piece) > 0 {
		_, err = dst.Write(piece)
	}
	return last || err != nil, err
}

// readPiece fills buf, and adds what it read to sum's Size and CRC32. It returns no data with an error.
func readPiece(src io.Reader, buf []byte, sum *spool.Part, limit int64) (piece []byte, last bool, err error) {
	if room := limit - sum.Size; room < int64(len(buf)) {
		buf = buf[:room+1] // so that the first byte too many is refused at once
	}
	n, err := Fill(src, buf)
	if sum.Size += int64(n); sum.Size > limit {
		return nil, false, errOverLimit
	}
	if err != nil && !IsEnd(err) {
		return nil, false, err
	}
	sum.CRC32 = crc32.Update(sum.CRC32, crc32.IEEETable, buf[:n])
	return buf[:n], err != nil, nil
}

// IsEnd reports whether a read's error is the proper end of its stream.
func IsEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // a wrapped io.EOF is a failure, and must not pass for a whole body
}

// Fill is io.ReadFull, but keeps a stream's end apart from its being cut off.
func Fill(src io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var more int
		more, err = src.Read(buf[n:])
		n += more
	}
	return n, err
}
