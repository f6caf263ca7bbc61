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
	Millis, Offset int64 // of its first item
	aggregate.Tally
	Size  int64 // of the file
	CRC   uint32
	Queue string // its aggregate.Key's id
}

// Name returns the name of its file.
func (p Zip) Name() string {
	return fmt.Sprintf("%013d-%016x-%d-%d-%d-%08x-%s.zip", p.Millis, p.Offset, p.Items, p.Bytes, p.Size, p.CRC, p.Queue)
}

// ParseZip reads what Name wrote.
func ParseZip(name string) (p Zip, ok bool) {
	_, err := fmt.Sscanf(name, "%d-%x-%d-%d-%d-%x-%24s.zip", &p.Millis, &p.Offset, &p.Items, &p.Bytes, &p.Size, &p.CRC, &p.Queue)
	return p, err == nil && p.Name() == name
}

// Compare orders zips by age.
func (p Zip) Compare(o Zip) int {
	return cmp.Or(cmp.Compare(p.Millis, o.Millis), cmp.Compare(p.Offset, o.Offset))
}

func (p Zip) oldest() time.Time { return time.UnixMilli(p.Millis) }

// footprint is the size in whole disk blocks, so that many tiny zips also reach the spool limit.
func (p Zip) footprint() int64 { return (p.Size + 4095) &^ 4095 }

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
	sum, whole := summing{to: io.Discard}, io.NewSectionReader(file, 0, p.Size)
	var kept bytes.Buffer
	if p.Size <= unpackInMemory {
		kept.Grow(int(p.Size))
		sum.to = &kept
	}
	if _, err := io.Copy(&sum, whole); err != nil {
		return nil, err
	}
	if kept.Len() > 0 {
		file = bytes.NewReader(kept.Bytes())
	}
	a := &aggregate.Aggregate{Tally: p.Tally, Oldest: p.oldest(), Offset: p.Offset, Retried: true}
	if sum.size != p.Size || sum.crc != p.CRC {
		return nil, fmt.Errorf("%w: the zip does not match its checksum; unzip what can be saved and send that again", spool.ErrDamaged)
	}
	return a, a.ReadZip(file, p.Size)
}
