package forward

import (
	"archive/zip"
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"path"
	"time"

	"feedgate/store/spool"
)

// unpackInMemory is the largest parcel that is read at once, in place of several system calls for each item.
const unpackInMemory = 2 << 20

// parcel describes an aggregate that is kept as a zip, with its feed and type as the comment.
// All of this is in the file's name, so that start-up needs only a listing. Names sort by age.
type parcel struct {
	millis, offset int64 // of its first item
	tally
	size  int64 // of the file
	crc   uint32
	queue string // its feedKey's id
}

func (p parcel) name() string {
	return fmt.Sprintf("%013d-%016x-%d-%d-%d-%08x-%s.zip", p.millis, p.offset, p.Items, p.Bytes, p.size, p.crc, p.queue)
}

func parseParcel(name string) (p parcel, ok bool) {
	_, err := fmt.Sscanf(name, "%d-%x-%d-%d-%d-%x-%24s.zip", &p.millis, &p.offset, &p.Items, &p.Bytes, &p.size, &p.crc, &p.queue)
	return p, err == nil && p.name() == name
}

func (p parcel) compare(o parcel) int {
	return cmp.Or(cmp.Compare(p.millis, o.millis), cmp.Compare(p.offset, o.offset))
}

func (p parcel) oldest() time.Time { return time.UnixMilli(p.millis) }

// footprint is the size in whole disk blocks, so that many tiny parcels also reach the spool limit.
func (p parcel) footprint() int64 { return (p.size + 4095) &^ 4095 }

// summing measures what is written through it.
type summing struct {
	to   io.Writer
	size int64
	crc  uint32
}

func (s *summing) Write(p []byte) (int, error) {
	n, err := s.to.Write(p)
	s.size, s.crc = s.size+int64(n), crc32.Update(s.crc, crc32.IEEETable, p[:n])
	return n, err
}

// unpack verifies the parcel's file and returns its aggregate, which reads from the file.
func (p parcel) unpack(file io.ReaderAt) (*aggregate, error) {
	sum, whole := summing{to: io.Discard}, io.NewSectionReader(file, 0, p.size)
	var kept bytes.Buffer
	if p.size <= unpackInMemory {
		kept.Grow(int(p.size))
		sum.to = &kept
	}
	if _, err := io.Copy(&sum, whole); err != nil {
		return nil, err
	}
	if kept.Len() > 0 {
		file = bytes.NewReader(kept.Bytes())
	}
	a := &aggregate{tally: p.tally, oldest: p.oldest(), offset: p.offset, retried: true}
	if sum.size != p.size || sum.crc != p.crc {
		return nil, fmt.Errorf("%w: the zip does not match its checksum; unzip what can be saved and send that again", spool.ErrDamaged)
	}
	archive, err := zip.NewReader(file, p.size)
	if err != nil {
		return nil, err
	}
	a.records = func(yield func(*spool.Record, error) bool) {
		var r spool.Record
		for _, entry := range archive.File {
			if err := readEntry(&r, entry, file); err != nil {
				yield(nil, err)
				return
			}
			if r.Data.Present { // an item's last entry
				if r.Feed, r.Type = a.feed, a.kind; !yield(&r, nil) {
					return
				}
				r = spool.Record{}
			}
		}
	}
	return a, a.UnmarshalText([]byte(archive.Comment))
}

func readEntry(r *spool.Record, entry *zip.File, file io.ReaderAt) error {
	offset, err := entry.DataOffset()
	if err != nil {
		return err
	}
	p := spool.Part{Offset: offset, Length: int64(entry.CompressedSize64), Size: int64(entry.UncompressedSize64), CRC32: entry.CRC32}
	if entry.Method == zip.Deflate {
		p.Encoding = spool.Deflate
	}
	switch content := spool.ContentOf(file, p); path.Ext(entry.Name) {
	case manifestExt:
		r.Manifest = content
	case metaExt:
		r.Meta = make([]byte, p.Length)
		_, err = io.ReadFull(content.Raw(), r.Meta)
	case contextExt:
		r.Context = content
	default:
		r.Data = content
	}
	return err
}
