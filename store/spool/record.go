package spool

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"time"
)

// Mark is a place in the log, with the items and decoded bytes that came before it.
// The difference of two marks therefore measures a backlog without reading it.
type Mark struct {
	Offset int64 `json:"offset"`
	Items  int64 `json:"items"`
	Bytes  int64 `json:"bytes"`
}

// Ref finds a record again.
type Ref struct{ Offset, Length int64 }

// Record is an item as read back. It is valid until the next one is read.
type Record struct {
	Feed, Type              string
	Meta                    []byte
	Manifest, Context, Data Content

	Ref  Ref
	At   Mark      // where it begins
	Size int64     // of the meta and the decoded parts
	Time time.Time // when it was committed

	body int64 // names the upload's body file
}

func (r *Record) contents() [3]*Content { return [3]*Content{&r.Manifest, &r.Context, &r.Data} }

// Content is a part together with the way to its bytes.
type Content struct {
	Part
	Present bool

	inline []byte
	source io.ReaderAt
	inBody bool // its bytes are yet to be checked against sum
	sum    uint32
}

// ContentOf returns the part p of source, which the caller has verified.
func ContentOf(source io.ReaderAt, p Part) Content {
	return Content{Part: p, Present: true, source: source}
}

// Inline returns the bytes as stored if they are in memory.
func (c *Content) Inline() ([]byte, bool) { return c.inline, c.source == nil }

func (c *Content) unchecked() *io.SectionReader {
	if c.source == nil {
		return io.NewSectionReader(bytes.NewReader(c.inline), 0, c.Length)
	}
	return io.NewSectionReader(c.source, c.Offset, c.Length)
}

// Raw reads the bytes as stored. If they are not what was written, it ends with ErrDamaged in place of io.EOF.
func (c *Content) Raw() io.Reader {
	if !c.inBody {
		return c.unchecked()
	}
	return Checked(c.unchecked(), c.Length, c.sum)
}

// Checked reads length bytes, and ends with ErrDamaged unless they have the given CRC.
func Checked(from io.Reader, length int64, sum uint32) io.Reader {
	return &checkedReader{from: from, left: length, want: sum}
}

type checkedReader struct {
	from      io.Reader
	left      int64
	sum, want uint32
}

func (r *checkedReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	r.sum, r.left = crc32.Update(r.sum, crc32.IEEETable, p[:n]), r.left-int64(n)
	switch {
	case r.left == 0 && r.sum != r.want:
		return 0, fmt.Errorf("%w: a file does not match its checksum", ErrDamaged)
	case r.left > 0 && err == io.EOF:
		return 0, fmt.Errorf("%w: a file is too short", ErrDamaged)
	case unreadable(err):
		return 0, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return n, err
}
