package payload

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

// Encoding is a Content-Encoding.
type Encoding uint8

// The encodings.
const (
	Identity Encoding = iota
	Gzip
	Deflate // zlib, or the bare deflate stream that some clients send under this name
	Zstd
)

// Decode returns src without its encoding. The reader gives io.EOF only once all of src is read and found good.
func Decode(src io.Reader, e Encoding, l Limits) (io.ReadCloser, error) {
	d := &decoder{input: bufio.NewReaderSize(src, 32<<10), limits: l}
	head, err := d.input.Peek(2)
	switch {
	case e == Identity, len(head) == 0 && IsEnd(err):
		return io.NopCloser(d.input), nil
	case err != nil:
	case e == Gzip:
		if d.members, err = gzip.NewReader(d.input); err == nil {
			d.members.Multistream(false)
			d.ReadCloser = d.members
		}
	case e == Deflate && isZlibHeader(head):
		d.ReadCloser, err = zlib.NewReader(d.input)
	case e == Deflate:
		d.ReadCloser = flate.NewReader(d.input)
	default:
		d.ReadCloser, err = newZstd(&zstdFrames{input: d.input, limits: l}, uint64(l.ZstdWindow))
	}
	if err != nil {
		return nil, d.describe(err)
	}
	return d, nil
}

func isZlibHeader(head []byte) bool {
	return head[0]&0x0f == 8 && head[0]>>4 <= 7 && (uint(head[0])<<8|uint(head[1]))%31 == 0
}

func newZstd(src io.Reader, window uint64) (io.ReadCloser, error) {
	z, err := zstd.NewReader(src, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window),
		zstd.WithDecoderMaxMemory(window))
	if err != nil {
		return nil, err
	}
	return z.IOReadCloser(), nil
}

type decoder struct {
	io.ReadCloser
	members *gzip.Reader // the same, if it is gzip
	input   *bufio.Reader
	limits  Limits
}

func (d *decoder) Read(p []byte) (int, error) {
	n, err := d.ReadCloser.Read(p)
	if IsEnd(err) && d.hasAnotherMember() {
		err = d.members.Reset(d.input)
		d.members.Multistream(false)
	} else if IsEnd(err) {
		if err = onlyPadding(d.input); err == nil {
			return n, io.EOF
		}
	}
	if err != nil {
		err = d.describe(err)
	}
	return n, err
}

func (d *decoder) hasAnotherMember() bool {
	next, _ := d.input.Peek(1) // a failure comes again
	return d.members != nil && len(next) == 1 && next[0] == gzipMagic
}

func (d *decoder) describe(err error) error {
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return faultf(TooLarge, "the zstd window is larger than receive.maxZstdWindow (%s): compress without --long or --ultra",
			d.limits.ZstdWindow)
	}
	return damaged("the encoded body", err)
}
