package spool

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"syscall"

	"feedgate/store/spool/disk"
)

// A segment file begins with its magic, the format version and a CRC of both. Frames follow.
// It ends where the next segment begins, whatever its file holds beyond that: so a failed write is disowned by
// starting a new segment, without touching the old one again.
const (
	formatVersion     = 1
	segmentMagic      = "FGSPOOL\n"
	segmentHeaderSize = 16
	segmentNameFormat = "%016x-%x-%x-%08x.log"
	bodyNameFormat    = "%016x.body"
	windowSize        = 256 << 10
)

// segment is all in the file's name, so that start-up needs only a listing.
type segment struct {
	base   Mark
	salt   uint32
	ending string // of the name of a copy's sealed piece
}

func (g segment) name() string {
	return fmt.Sprintf(segmentNameFormat, g.base.Offset, g.base.Items, g.base.Bytes, g.salt) + g.ending
}

func parseSegmentName(name string) (g segment, ok bool) {
	_, err := fmt.Sscanf(name, segmentNameFormat, &g.base.Offset, &g.base.Items, &g.base.Bytes, &g.salt)
	return g, err == nil && g.name() == name
}

func (g segment) compare(other segment) int { return cmp.Compare(g.base.Offset, other.base.Offset) }

// first returns the mark of the first frame.
func (g segment) first() Mark {
	g.base.Offset += segmentHeaderSize
	return g.base
}

func segmentHeader(version uint32) []byte {
	b := binary.LittleEndian.AppendUint32([]byte(segmentMagic), version)
	return binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// checkVersion passes a damaged header: the frames vouch for themselves.
func checkVersion(head []byte, path string) error {
	if len(head) < segmentHeaderSize {
		return nil
	}
	version := binary.LittleEndian.Uint32(head[len(segmentMagic):])
	if version > formatVersion && bytes.HasPrefix(head, segmentHeader(version)) {
		return NewerFormat(path, int(version), formatVersion)
	}
	return nil
}

// ErrNewerFormat means that a file was written by a later release.
var ErrNewerFormat = errors.New("written by a newer feedgate")

// NewerFormat returns the error for a file whose format version is above the one known.
func NewerFormat(path string, version, known int) error {
	return fmt.Errorf("%s was %w (format %d; this one reads up to %d): run the newer release", path, ErrNewerFormat, version, known)
}

// unreadable tells a bad sector from errors that pass, such as too many open files.
func unreadable(err error) bool { return errors.Is(err, syscall.EIO) }

// window reads one segment by log offsets, through a buffer. A missing file reads as empty.
type window struct {
	segment
	file   disk.File
	limit  int64 // nothing at or beyond it is read
	strict bool  // a bad sector is an error, where otherwise it reads as zeros
	start  int64
	data   []byte
}

// peek returns n bytes at offset, or fewer at the end. When it must read, it reads at least ahead bytes.
func (w *window) peek(offset, n, ahead int64) ([]byte, error) {
	n = max(0, min(n, w.limit-offset))
	if from := offset - w.start; from >= 0 && from+n <= int64(len(w.data)) {
		return w.data[from : from+n], nil
	}
	if w.file == nil || n == 0 {
		return nil, nil
	}
	size := min(max(n, ahead), w.limit-offset)
	if room := int64(cap(w.data)); room < size || room > max(size, windowSize) {
		w.data = make([]byte, max(size, windowSize))
	}
	w.start, w.data = offset, w.data[:size]
	got, err := w.file.ReadAt(w.data, offset-w.base.Offset)
	if unreadable(err) && !w.strict {
		got, err = w.readAroundBadSectors(), nil
	}
	w.data = w.data[:got]
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return w.data[:min(n, int64(got))], nil
}

func (w *window) readAroundBadSectors() int {
	const page = 4096
	for done := 0; done < len(w.data); {
		at := w.start - w.base.Offset + int64(done)
		piece := w.data[done:min(len(w.data), done+page-int(at%page))]
		n, _ := w.file.ReadAt(piece, at)
		clear(piece[n:])
		done += len(piece)
	}
	return len(w.data)
}

// read decodes the frame at offset into r, and reports whether it is intact.
func (w *window) read(r *Record, offset, ahead int64) (header, bool, error) {
	b, err := w.peek(offset, headerSize, ahead)
	h, ok := parseHeader(b, offset, w.salt)
	if !ok {
		return h, false, err
	}
	b, err = w.peek(offset, h.length, ahead)
	return h, r.decode(h, b), err
}

// resync returns the mark of the first intact frame after offset, if there is one.
func (w *window) resync(offset int64) (Mark, bool, error) {
	var r Record
	for {
		at, found, err := w.nextMagic(offset + 1)
		if !found {
			return Mark{}, false, err
		}
		if h, ok, err := w.read(&r, at, windowSize); ok || err != nil {
			return h.at, ok, err
		}
		offset = at
	}
}

// nextMagic returns the first place, from offset on, at which a frame may begin.
func (w *window) nextMagic(offset int64) (at int64, found bool, err error) {
	for {
		b, err := w.peek(offset, 4096, windowSize)
		if len(b) < headerSize {
			return 0, false, err
		}
		if i := bytes.Index(b, []byte(frameMagic)); i >= 0 {
			return offset + int64(i), true, nil
		}
		offset += int64(len(b) - len(frameMagic))
	}
}

func (w *window) close() {
	if w.file != nil {
		_ = w.file.Close()
	}
	*w = window{data: w.data[:0]}
}
