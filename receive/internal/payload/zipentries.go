package payload

import (
	"archive/zip"
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"

	"feedgate/store/spool"
)

// entryCost is the memory of an entry, apart from its name, with its share of the lists that group entries.
const entryCost = 144

// ItemAllowance is reserved with each entry for what the caller makes of it, so that a zip for which there is no room
// is refused before the work is done.
const ItemAllowance = 256

// entry is one file of a zip. Its part is only what the directory claims, until verify has passed.
type entry struct {
	name   string
	part   spool.Part
	method uint16
}

func (e *entry) String() string { return fmt.Sprintf("zip entry %.100q", e.name) }

// readEntries lists a zip's entries in the directory's order, and checks that they account for all of its bytes.
func readEntries(r io.ReaderAt, size int64, l Limits) ([]*entry, error) {
	dir, err := measureDirectory(r, size, l)
	if err != nil || dir.offset == 0 && dir.entries == 0 {
		return nil, err
	}
	if err := l.reserve(dir.nameBytes + int64(dir.entries)*(entryCost+ItemAllowance)); err != nil {
		return nil, err
	}
	entries := make([]*entry, 0, dir.entries)
	err = dir.walk(r, func(record []byte) error {
		e, err := newEntry(r, record, dir.offset, l)
		entries = append(entries, e)
		return err
	})
	if err != nil {
		return nil, err
	}
	return entries, checkLayout(r, entries, dir.offset)
}

// newEntry reads a record of the central directory, and the local header that it points to.
func newEntry(r io.ReaderAt, record []byte, dataEnd int64, l Limits) (*entry, error) {
	const encrypted = 0x1
	flags, method, nameEnd := le16(record[8:]), uint16(le16(record[10:])), centralSize+le16(record[28:])
	e := &entry{name: string(record[centralSize:nameEnd]), method: method}
	size, length, headerAt := le32(record[24:]), le32(record[20:]), le32(record[42:])
	widenFields(record[nameEnd:nameEnd+le16(record[30:])], &size, &length, &headerAt)
	switch {
	case flags&encrypted != 0:
		return nil, faultf(Unsupported, "%s is encrypted: send the zip without a password", e)
	case method != zip.Store && method != zip.Deflate && !e.isForeign():
		return nil, faultf(Unsupported, "%s uses compression method %d: use deflate, Deflate64, bzip2 or none", e, method)
	case size > uint64(l.Size):
		return nil, l.SizeError()
	case headerAt > uint64(dataEnd):
		return nil, faultf(Corrupt, "%s lies outside the zip's data", e)
	}
	var header [localSize]byte
	if n, err := r.ReadAt(header[:], int64(headerAt)); n < localSize {
		return nil, damaged(e.String(), err)
	}
	offset := int64(headerAt) + localSize + le16(header[26:]) + le16(header[28:])
	if !hasSignature(header[:], localSignature) || offset > dataEnd || length > uint64(dataEnd-offset) {
		return nil, faultf(Corrupt, "%s lies outside the zip's data", e)
	}
	e.part = spool.Part{Offset: offset, Length: int64(length), Encoding: spool.Stored, Size: int64(size), CRC32: uint32(le32(record[16:]))}
	if method == zip.Deflate && length > 0 {
		e.part.Encoding = spool.Deflate
	}
	return e, nil
}

// widenFields replaces each field that is too large for its record with the next value of the Zip64 extra field.
func widenFields(extra []byte, fields ...*uint64) {
	const zip64 = 0x0001
	for len(extra) >= 4 && 4+le16(extra[2:]) <= int64(len(extra)) {
		id, values := le16(extra), extra[4:4+le16(extra[2:])]
		if extra = extra[4+len(values):]; id != zip64 {
			continue
		}
		for _, field := range fields {
			if *field == math.MaxUint32 && len(values) >= 8 {
				*field, values = binary.LittleEndian.Uint64(values), values[8:]
			}
		}
		return
	}
}

// checkLayout requires the entries to follow each other from the first byte to the directory. That refuses
// overlapping entries, which are a bomb, and entries that the directory leaves out, which would be lost.
func checkLayout(r io.ReaderAt, entries []*entry, directoryAt int64) error {
	inOrder := slices.SortedFunc(slices.Values(entries), func(a, b *entry) int { return cmp.Compare(a.part.Offset, b.part.Offset) })
	gap := make([]byte, longestDescriptor+localSize)
	var end int64
	for _, e := range inOrder {
		if e.part.Offset < end+localSize {
			return faultf(Corrupt, "%s overlaps another entry", e)
		}
		n, err := r.ReadAt(gap, end)
		if err != nil && err != io.EOF {
			return err
		}
		if !leadsTo(gap[:n], e.part.Offset-end) {
			return faultf(Corrupt, "the zip holds data before %s that its directory does not list", e)
		}
		end = e.part.Offset + e.part.Length
	}
	if directoryAt-end > longestDescriptor {
		return faultf(Corrupt, "the zip holds data after its last entry that its directory does not list")
	}
	return nil
}

// leadsTo reports whether gap starts with at most a data descriptor and then a local header, together of that length.
func leadsTo(gap []byte, length int64) bool {
	for skip := 0; skip+localSize <= len(gap); skip += 4 {
		header := gap[skip:]
		if hasSignature(header, localSignature) && int64(skip)+localSize+le16(header[26:])+le16(header[28:]) == length {
			return true
		}
	}
	return false
}

// inflater reads entries, one at a time.
type inflater struct {
	section io.SectionReader
	input   *bufio.Reader
	decoder io.ReadCloser
}

var inflaters = sync.Pool{New: func() any {
	input := bufio.NewReaderSize(nil, 64<<10)
	return &inflater{input: input, decoder: flate.NewReader(input)}
}}

// verify decodes e into dst, and holds it to its stated size and checksum.
func (e *entry) verify(r io.ReaderAt, dst io.Writer) error {
	in := inflaters.Get().(*inflater)
	defer func() {
		in.section = io.SectionReader{}
		inflaters.Put(in)
	}()
	in.section = *io.NewSectionReader(r, e.part.Offset, e.part.Length)
	in.input.Reset(&in.section)
	var src io.Reader = &in.section
	if e.part.Encoding == spool.Deflate {
		if err := in.decoder.(flate.Resetter).Reset(in.input, nil); err != nil {
			return err
		}
		src = in.decoder
	} else if e.isForeign() && e.part.Length > 0 {
		var release func()
		src, release = e.foreignDecoder(in.input)
		defer release()
	}
	var found spool.Part
	err := pump(dst, src, &found, e.part.Size)
	if err != nil && !errors.Is(err, errOverLimit) {
		return damaged(e.String(), err)
	}
	if found.Size != e.part.Size || found.CRC32 != e.part.CRC32 {
		return faultf(Corrupt, "%s does not match its stated size and checksum: make the zip again", e)
	}
	// The stream is passed on as it is, and a reader of streamed zips expects it to end where its range does.
	if _, err := in.input.Peek(1); err != io.EOF {
		return faultf(Corrupt, "%s goes on after the end of its compressed data", e)
	}
	return nil
}
