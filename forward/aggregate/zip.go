package aggregate

import (
	"archive/zip"
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strconv"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"

	"feedgate/store/spool"
)

// compressFrom is the size below which compressing an entry costs more than it saves.
const compressFrom = 4 << 10

// keptHeaders bounds the entries whose memory is used again. It covers a full aggregate at the default settings.
const keptHeaders = 2048

// The extensions of an item's entries.
const (
	manifestExt = ".mf"
	metaExt     = ".meta"
	contextExt  = ".ctx"
	dataExt     = ".dat"
)

// Zipper writes aggregates in Stroom's zip format. It keeps its buffers from one to the next.
type Zipper struct {
	writers sync.Pool // of *zipWriter
	helpers helpers
}

func (z *Zipper) take() *zipWriter {
	if w, ok := z.writers.Get().(*zipWriter); ok {
		return w
	}
	return &zipWriter{
		out: bufio.NewWriterSize(nil, 256<<10), buffer: make([]byte, 128<<10), in: bufio.NewReader(nil),
		pipeline: pipeline{helpers: &z.helpers},
	}
}

func (z *Zipper) giveBack(w *zipWriter) {
	w.abandon()
	w.out.Reset(nil)
	w.in.Reset(nil)
	w.zip, w.item, w.headers = nil, 0, w.headers[:0]
	z.writers.Put(w)
}

type zipWriter struct {
	zip        *zip.Writer
	item       int
	date, time uint16
	headers    []zip.FileHeader // archive/zip keeps each until the end; then they serve the next aggregate

	out     *bufio.Writer
	buffer  []byte
	deflate *flate.Writer
	gunzip  gzip.Reader
	in      *bufio.Reader
	pipeline
}

// Write streams a as a zip. After an error the output has no central directory, so it cannot pass for whole.
func (z *Zipper) Write(ctx context.Context, to io.Writer, a *Aggregate, comment string) error {
	w := z.take()
	defer z.giveBack(w)
	w.out.Reset(untilDone{ctx, to})
	w.zip = zip.NewWriter(w.out)
	w.zip.RegisterCompressor(zip.Deflate, w.compressor)
	t := a.Oldest.UTC()
	w.date = uint16(max(0, t.Year()-1980)<<9 | int(t.Month())<<5 | t.Day())
	w.time = uint16(t.Hour()<<11 | t.Minute()<<5 | t.Second()/2)
	for r, err := range a.Records {
		if err == nil {
			err = w.add(r)
		}
		if err != nil {
			return err
		}
	}
	if err := w.writeWaiting(); err != nil {
		return err
	}
	if err := errors.Join(w.zip.SetComment(comment), w.zip.Close()); err != nil {
		return err
	}
	return w.out.Flush()
}

// untilDone stops a long write when its context ends.
type untilDone struct {
	ctx context.Context
	to  io.Writer
}

func (u untilDone) Write(p []byte) (int, error) {
	if err := u.ctx.Err(); err != nil {
		return 0, err
	}
	return u.to.Write(p)
}

func (w *zipWriter) compressor(to io.Writer) (_ io.WriteCloser, err error) {
	if w.deflate == nil {
		w.deflate, err = flate.NewWriter(to, flate.BestSpeed)
	} else {
		w.deflate.Reset(to)
	}
	return w.deflate, err
}

func (w *zipWriter) add(r *spool.Record) error {
	if isWide(r) {
		return w.addWide(r)
	} else if err := w.writeWaiting(); err != nil {
		return err
	}
	w.item++
	if err := w.addContent(manifestExt, &r.Manifest); err != nil {
		return err
	}
	if err := w.addMeta(r.Meta); err != nil {
		return err
	}
	if err := w.addContent(contextExt, &r.Context); err != nil {
		return err
	}
	return w.addContent(dataExt, &r.Data)
}

func (w *zipWriter) addMeta(meta []byte) error {
	size := int64(len(meta))
	entry, err := w.createRaw(metaExt, zip.Store, spool.Part{Size: size, Length: size, CRC32: crc32.ChecksumIEEE(meta)})
	if err == nil {
		_, err = entry.Write(meta)
	}
	return err
}

func (w *zipWriter) header(ext string, method uint16) *zip.FileHeader {
	if n := len(w.headers); n == cap(w.headers) {
		w.headers = make([]zip.FileHeader, 0, min(max(16, 2*n), keptHeaders))
	}
	w.headers = w.headers[:len(w.headers)+1]
	h := &w.headers[len(w.headers)-1]

	var b [24]byte
	name := append(strconv.AppendInt(b[:0], 1e10+int64(w.item), 10)[1:], ext...) // ten digits
	if h.Name != string(name) {
		h.Name = string(name)
	}
	*h = zip.FileHeader{
		Name: h.Name, Method: method, ReaderVersion: 20, CreatorVersion: 20,
		ModifiedDate: w.date, ModifiedTime: w.time, //nolint:staticcheck // CreateRaw ignores Modified
	}
	return h
}

// createRaw starts an entry whose sizes stand before its data. Java's streaming reader needs that of a stored one.
func (w *zipWriter) createRaw(ext string, method uint16, p spool.Part) (io.Writer, error) {
	h := w.header(ext, method)
	h.CRC32, h.CompressedSize64, h.UncompressedSize64 = p.CRC32, uint64(p.Length), uint64(p.Size)
	if max(p.Length, p.Size) < math.MaxUint32 {
		return w.zip.CreateRaw(h)
	}
	// archive/zip puts Zip64 sizes only in the central directory, which a streaming reader never sees.
	le := binary.LittleEndian
	h.Extra = le.AppendUint64(le.AppendUint64([]byte{1, 0, 16, 0}, uint64(p.Size)), uint64(p.Length))
	h.ReaderVersion, h.CompressedSize64, h.UncompressedSize64 = 45, math.MaxUint32, math.MaxUint32
	entry, err := w.zip.CreateRaw(h)
	h.Extra, h.CompressedSize64, h.UncompressedSize64 = nil, uint64(p.Length), uint64(p.Size)
	return entry, err
}

func (w *zipWriter) addContent(ext string, c *spool.Content) error {
	switch {
	case !c.Present:
		return nil
	case c.Encoding == spool.Gzip:
		return w.addGzip(ext, c)
	case c.Encoding == spool.Deflate && c.Size > 0:
		return w.addRaw(ext, zip.Deflate, c)
	case c.Size == 0: // some tools write an empty deflate entry with no stream at all
		_, err := w.createRaw(ext, zip.Store, spool.Part{})
		return err
	case c.Size < compressFrom:
		return w.addRaw(ext, zip.Store, c)
	}
	return w.addDecoded(ext, c.Part, c.Raw())
}

func (w *zipWriter) addRaw(ext string, method uint16, c *spool.Content) error {
	entry, err := w.createRaw(ext, method, c.Part)
	if err != nil {
		return err
	}
	if data, ok := c.Inline(); ok {
		_, err = entry.Write(data)
		return err
	}
	return w.copy(entry, c.Raw(), c.Length)
}

func (w *zipWriter) addDecoded(ext string, p spool.Part, data io.Reader) (err error) {
	var entry io.Writer
	if p.Length = p.Size; p.Size < compressFrom {
		entry, err = w.createRaw(ext, zip.Store, p)
	} else {
		entry, err = w.zip.CreateHeader(w.header(ext, zip.Deflate))
	}
	if err != nil {
		return err
	}
	return w.copy(entry, data, p.Size)
}

func (w *zipWriter) copy(to io.Writer, from io.Reader, size int64) error {
	n, err := io.CopyBuffer(to, struct{ io.Reader }{from}, w.buffer)
	if err == nil && n != size {
		err = fmt.Errorf("item %d has %d bytes where %d were recorded", w.item, n, size)
	}
	return err
}

// addGzip decodes, since a zip entry cannot hold several members. A lone member comes from the receiver as Deflate.
func (w *zipWriter) addGzip(ext string, c *spool.Content) error {
	raw := c.Raw()
	w.in.Reset(raw)
	err := w.gunzip.Reset(w.in)
	if err == nil {
		err = w.addDecoded(ext, c.Part, &w.gunzip)
	}
	// The checksum is tested at the end, and explains a stream that made no sense.
	if _, rest := io.Copy(io.Discard, raw); rest != nil {
		return rest
	}
	return err
}
