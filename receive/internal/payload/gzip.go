package payload

import (
	"bufio"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"

	"feedgate/store/spool"
)

const (
	gzipMagic       = 0x1f // the first byte of a member
	gzipTrailerSize = 8
)

// gunzipper decodes a gzip stream while it records it, and knows how far into the stream the decoder is.
type gunzipper struct {
	src     io.Reader
	dst     io.Writer
	copied  int64
	limit   int64
	input   *bufio.Reader
	decoder gzip.Reader
}

var gunzippers = sync.Pool{New: func() any { return &gunzipper{input: bufio.NewReaderSize(nil, 128<<10)} }}

// CopyGzip stores a gzip stream as it came, and verifies it on the way. The part of a single member is its deflate
// stream. An empty src gives an empty part.
func CopyGzip(dst io.Writer, src io.Reader, l Limits) (spool.Part, error) {
	g := gunzippers.Get().(*gunzipper)
	g.src, g.dst, g.copied, g.limit = src, dst, 0, l.Raw()
	g.input.Reset(g)
	part, err := g.members(int64(l.Size))
	g.src, g.dst = nil, nil
	gunzippers.Put(g)
	return part, l.explain("the gzip body", err)
}

func (g *gunzipper) Read(p []byte) (int, error) {
	n, err := Fill(g.src, p)
	if g.copied += int64(n); g.copied > g.limit {
		return 0, errOverLimit
	}
	if n > 0 {
		if _, err := g.dst.Write(p[:n]); err != nil {
			return 0, err
		}
	}
	return n, err
}

func (g *gunzipper) position() int64 { return g.copied - int64(g.input.Buffered()) }

func (g *gunzipper) members(limit int64) (part spool.Part, err error) {
	for first := true; ; first = false {
		next, err := g.input.Peek(1)
		switch {
		case IsEnd(err):
			return part, nil
		case err != nil:
			return part, err
		case !first && next[0] != gzipMagic:
			return part, onlyPadding(g.input)
		}
		if err := g.decoder.Reset(g.input); err != nil {
			return part, err
		}
		g.decoder.Multistream(false)
		start := g.position()
		if err := pump(io.Discard, &g.decoder, &part, limit); err != nil {
			return part, err
		}
		if first {
			part.Encoding, part.Offset, part.Length = spool.Deflate, start, g.position()-gzipTrailerSize-start
		} else {
			part.Encoding, part.Offset, part.Length = spool.Gzip, 0, g.position()
		}
	}
}

// onlyPadding reads to the end, and allows only the zeros with which tar fills its last block, and the line ends that
// scripts add. Anything else would be data that is acknowledged and never delivered.
func onlyPadding(rest io.ByteReader) error {
	for {
		switch c, err := rest.ReadByte(); {
		case IsEnd(err):
			return nil
		case err != nil:
			return err
		case c != 0 && c != '\n' && c != '\r':
			return faultf(Corrupt, "the body goes on after the end of its compressed data: send the rest on its own")
		}
	}
}
