package payload

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// Signatures and fixed lengths of a zip's records (PKWARE's APPNOTE, section 4.3).
const (
	localSignature, localSize         = "PK\x03\x04", 30
	centralSignature, centralSize     = "PK\x01\x02", 46
	endSignature, endSize             = "PK\x05\x06", 22
	end64Signature, end64Size         = "PK\x06\x06", 56
	locator64Signature, locator64Size = "PK\x06\x07", 20
	longestDescriptor                 = 24
)

var errDirectory = errors.New("its central directory is not where its end record says, as when zips are joined or have a prefix")

func le16(b []byte) int64  { return int64(binary.LittleEndian.Uint16(b)) }
func le32(b []byte) uint64 { return uint64(binary.LittleEndian.Uint32(b)) }

func hasSignature(b []byte, signature string) bool { return string(b[:len(signature)]) == signature }

// directory is where a zip's central directory lies, and how many entries it really has.
type directory struct {
	offset, size int64
	entries      int
	nameBytes    int64
}

// measureDirectory bounds a central directory in constant memory. archive/zip would load all that it finds, whatever
// the end record says, and at several times the cost.
func measureDirectory(r io.ReaderAt, size int64, l Limits) (directory, error) {
	end, err := readEnd(r, size)
	if err != nil {
		return directory{}, err
	}
	if end.offset > uint64(end.at) || end.size != uint64(end.at)-end.offset {
		return directory{}, errDirectory
	}
	if end.size > uint64(l.ZipDirectory) {
		return directory{}, faultf(TooLarge,
			"the zip's directory is larger than receive.maxZipDirectorySize (%s): send several smaller zips", l.ZipDirectory)
	}
	d := directory{offset: int64(end.offset), size: int64(end.size)}
	if err := d.count(r, l.ZipEntries); err != nil {
		return directory{}, err
	}
	// Old writers let the 16-bit count wrap.
	if end.entries > uint64(d.entries) || uint16(end.entries) != uint16(d.entries) {
		return directory{}, errors.New("its end record miscounts its entries")
	}
	return d, nil
}

func (d *directory) count(r io.ReaderAt, limit int) error {
	return d.walk(r, func(record []byte) error {
		d.nameBytes += le16(record[28:])
		if d.entries++; d.entries > limit {
			return faultf(TooLarge, "the zip has more than receive.maxZipEntries (%d) entries: send several smaller zips", limit)
		}
		return nil
	})
}

// walk calls visit with each whole record in turn, which it must not keep.
func (d *directory) walk(r io.ReaderAt, visit func(record []byte) error) error {
	const longestRecord = centralSize + 3*math.MaxUint16
	records := bufio.NewReaderSize(io.NewSectionReader(r, d.offset, d.size), int(min(d.size+centralSize, longestRecord)))
	for left := d.size; left > 0; {
		record, err := records.Peek(centralSize)
		if err != nil {
			return err
		}
		length := centralSize + le16(record[28:]) + le16(record[30:]) + le16(record[32:])
		if !hasSignature(record, centralSignature) || length > left {
			return errDirectory
		}
		if record, err = records.Peek(int(length)); err != nil {
			return err
		}
		if err := visit(record); err != nil {
			return err
		}
		_, _ = records.Discard(len(record)) // it is buffered
		left -= length
	}
	return nil
}

// endRecord is what a zip's last records claim. at is where they start.
type endRecord struct {
	at                    int64
	entries, size, offset uint64
}

func readEnd(r io.ReaderAt, size int64) (endRecord, error) {
	tail := make([]byte, min(size, end64Size+locator64Size+endSize+math.MaxUint16))
	tailAt := size - int64(len(tail))
	if _, err := io.ReadFull(io.NewSectionReader(r, tailAt, int64(len(tail))), tail); err != nil {
		return endRecord{}, err
	}
	i := bytes.LastIndex(tail[:max(0, len(tail)-endSize+len(endSignature))], []byte(endSignature))
	if i < 0 {
		return endRecord{}, faultf(Corrupt, "the body is not a zip, or is cut off: it has no end record")
	}
	record := tail[i:]
	after := endSize + int(le16(record[20:]))
	if after > len(record) {
		return endRecord{}, io.ErrUnexpectedEOF
	}
	if err := onlyPadding(bytes.NewReader(record[after:])); err != nil {
		return endRecord{}, err
	}
	end := endRecord{tailAt + int64(i), uint64(le16(record[10:])), le32(record[12:]), le32(record[16:])}
	if j := i - locator64Size - end64Size; j >= 0 && hasSignature(tail[j+end64Size:], locator64Signature) {
		return end.widen(tail[j:], tailAt+int64(j))
	}
	return end, nil
}

// widen reads the Zip64 end record and its locator. They must agree with the short record, since readers differ on
// which they believe.
func (short endRecord) widen(records []byte, at int64) (endRecord, error) {
	le64 := binary.LittleEndian.Uint64
	wide := endRecord{at, le64(records[32:]), le64(records[40:]), le64(records[48:])}
	agrees := func(short, wide, full uint64) bool { return short == wide || short == full }
	if !hasSignature(records, end64Signature) || le64(records[end64Size+8:]) != uint64(at) ||
		!agrees(short.entries, wide.entries, math.MaxUint16) ||
		!agrees(short.size, wide.size, math.MaxUint32) || !agrees(short.offset, wide.offset, math.MaxUint32) {
		return endRecord{}, errDirectory
	}
	return wide, nil
}
