package backlog

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/store/spool"
)

// unpackInMemory is the largest zip that is read at once, in place of several system calls for each item.
const unpackInMemory = 2 << 20

// Zip describes an aggregate that is kept as a zip, with its feed and type as the comment.
// All of this is in the file's name, so that start-up needs only a listing. Names sort by age.
type Zip struct {
	millis, offset int64 // of its first item
	aggregate.Tally
	size  int64 // of the file
	crc   uint32
	queue string // its aggregate.Key's id
}

func (p Zip) name() string {
	return fmt.Sprintf("%013d-%016x-%d-%d-%d-%08x-%s.zip", p.millis, p.offset, p.Items, p.Bytes, p.size, p.crc, p.queue)
}

func parseZip(name string) (p Zip, ok bool) {
	_, err := fmt.Sscanf(name, "%d-%x-%d-%d-%d-%x-%24s.zip", &p.millis, &p.offset, &p.Items, &p.Bytes, &p.size, &p.crc, &p.queue)
	return p, err == nil && p.name() == name
}

func (p Zip) Compare(o Zip) int {
	return cmp.Or(cmp.Compare(p.millis, o.millis), cmp.Compare(p.offset, o.offset))
}

func (p Zip) oldest() time.Time { return time.UnixMilli(p.millis) }

// footprint is the size in whole disk blocks, so that many tiny zips also reach the spool limit.
func (p Zip) footprint() int64 { return (p.size + 4095) &^ 4095 }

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

// Unpack verifies the zip's file and returns its aggregate, which reads from the file.
func (p Zip) Unpack(file io.ReaderAt) (*aggregate.Aggregate, error) {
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
	a := &aggregate.Aggregate{Tally: p.Tally, Oldest: p.oldest(), Offset: p.offset, Retried: true}
	if sum.size != p.size || sum.crc != p.crc {
		return nil, fmt.Errorf("%w: the zip does not match its checksum; unzip what can be saved and send that again", spool.ErrDamaged)
	}
	return a, a.ReadZip(file, p.size)
}
