package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"sort"

	"feedgate/store/spool/disk"
)

// Reader reads records that some Cursor has not yet passed. It is for one goroutine, and its memory is fixed.
type Reader struct {
	s      *Spool
	window window
	after  Mark // where the window's segment ended when it was last looked up
	record Record

	body     disk.File
	bodyName int64
	mendedAt int64 // the offset that was mended last, so that a disk which loses the write is not mended for ever
}

// NewReader returns a Reader, which must be closed.
func (s *Spool) NewReader() *Reader { return &Reader{s: s} }

// Close closes the reader's files, which otherwise keep their disk space. The reader can be used again.
func (r *Reader) Close() {
	r.window.close()
	r.closeBody()
}

func (r *Reader) closeBody() {
	if r.body != nil {
		_ = r.body.Close()
		r.body = nil
	}
}

// locate returns the segment that holds offset, and the mark at which its synced part ends.
// Before the oldest segment it returns one that has no file.
func (s *Spool) locate(offset int64) (g segment, end Mark) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].base.Offset > offset })
	if end = s.end; i < len(s.segments) {
		end = s.segments[i].base
	}
	if i == 0 {
		return segment{base: Mark{Offset: offset - segmentHeaderSize}}, end
	}
	return s.segments[i-1], end
}

// seek points the window at the segment that holds offset.
func (r *Reader) seek(offset int64) error {
	w := &r.window
	if offset >= w.base.Offset && offset < w.limit {
		return nil
	}
	g, end := r.s.locate(offset)
	if g != w.segment || w.file == nil {
		w.close()
		file, err := r.s.fs.Open(r.s.segmentPath(g))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		w.segment, w.file = g, file
	}
	w.limit, r.after = end.Offset, end
	return nil
}

// Next returns the first record at or after *at and moves *at past it, or returns nil at the synced end.
// Damaged frames on the way are mended from a copy, or else set aside. After an error, the call can be repeated.
// The record's contents are not for reading: see Records.
func (r *Reader) Next(at *Mark) (*Record, error) {
	for {
		if err := r.seek(at.Offset); err != nil {
			return nil, err
		}
		w := &r.window
		if at.Offset >= w.limit {
			return nil, nil
		}
		if first := w.first(); at.Offset < first.Offset {
			*at = first
			continue
		}
		h, ok, err := w.read(&r.record, at.Offset, windowSize)
		if err != nil {
			return nil, err
		}
		if ok {
			*at = h.next()
			return &r.record, nil
		}
		if err := r.skipDamage(at); err != nil {
			return nil, err
		}
	}
}

func (r *Reader) skipDamage(at *Mark) error {
	next, found, err := r.window.resync(at.Offset)
	if err != nil {
		return err
	}
	if !found {
		next = r.after
	}
	if lost := next.Items - at.Items; lost > 0 && !r.s.passed(next.Offset-1) {
		if released := r.s.releasedMark(); released.Offset > at.Offset { // no copy is kept of what was delivered
			*at = released
			return nil
		}
		if r.mendedAt != at.Offset {
			if mended, err := r.s.mendLog(r.window.segment, *at, next); mended || err != nil {
				if r.Close(); mended {
					r.mendedAt = at.Offset
				}
				return err
			}
		}
		d := Damage{Offset: at.Offset, Length: next.Offset - at.Offset, Items: lost, Cause: "part of the log is missing or does not match its checksum"}
		if err := r.s.setAside(d, r.s.segmentPath(r.window.segment)); err != nil {
			return err
		}
	}
	*at = next
	return nil
}

// Records yields the records at refs, which are in rising order, with their contents ready to read.
// It ends at the first error, which is ErrDamaged if Sift would help.
func (r *Reader) Records(refs []Ref) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		run := 0 // refs before this one lie close enough together to be read at once
		for i, ref := range refs {
			for run = max(run, i+1); run < len(refs) && near(refs[run-1], refs[run]); run++ {
			}
			last := refs[run-1]
			record, err := r.load(ref, min(windowSize, last.Offset+last.Length-ref.Offset))
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}

// near reports whether reading the gap between two records is cheaper than another system call.
func near(a, b Ref) bool { return b.Offset-a.Offset-a.Length <= 4096 }

// load returns a nil record if the frame itself is bad.
func (r *Reader) load(ref Ref, ahead int64) (*Record, error) {
	if err := r.seek(ref.Offset); err != nil {
		return nil, err
	}
	record := &r.record
	if _, ok, err := r.window.read(record, ref.Offset, ahead); err != nil {
		return nil, err
	} else if !ok {
		return nil, fmt.Errorf("%w: a record does not match its checksum", ErrDamaged)
	}
	for _, c := range record.contents() {
		if c.inBody {
			if err := r.openBody(record.body); err != nil {
				return record, err
			}
			c.source = r.body
		}
	}
	return record, nil
}

func (r *Reader) openBody(name int64) error {
	if r.body != nil && r.bodyName == name {
		return nil
	}
	r.closeBody()
	file, err := r.s.fs.Open(r.s.bodyPath(name))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: a body file is missing", ErrDamaged)
	}
	r.body, r.bodyName = file, name
	return err
}

// Sift reads all of the records at refs, mends or sets aside those that are damaged, and returns the rest with their size.
func (r *Reader) Sift(refs []Ref) (good []Ref, size int64, err error) {
	r.Close() // forget what is buffered
	return r.sift(refs)
}

func (r *Reader) sift(refs []Ref) (good []Ref, size int64, err error) {
	for _, ref := range refs {
		record, err := r.loadMended(ref)
		if err != nil && r.s.passed(ref.Offset) {
			continue
		}
		if err == nil {
			good, size = append(good, ref), size+record.Size
			continue
		}
		if !errors.Is(err, ErrDamaged) {
			return nil, 0, err
		}
		d := Damage{Offset: ref.Offset, Length: ref.Length, Items: 1, Cause: err.Error()}
		file := r.s.segmentPath(r.window.segment)
		if record != nil {
			d.Feed, d.Type, d.Meta, file = record.Feed, record.Type, string(record.Meta), r.s.bodyPath(record.body)
		}
		if err := r.s.setAside(d, file); err != nil {
			return nil, 0, err
		}
	}
	return good, size, nil
}

// loadMended loads and verifies a record, after mending its frame and its body if they need it.
func (r *Reader) loadMended(ref Ref) (record *Record, err error) {
	for mends := 0; ; mends++ {
		if record, err = r.load(ref, ref.Length); err == nil {
			err = record.verify()
		}
		if !errors.Is(err, ErrDamaged) || mends == 2 || r.s.passed(ref.Offset) {
			return record, err
		}
		var mended bool
		var failure error
		if record == nil {
			mended, failure = r.s.mendLog(r.window.segment, Mark{Offset: ref.Offset}, Mark{Offset: ref.Offset + ref.Length})
		} else {
			mended, failure = r.s.mendBody(*record)
		}
		if !mended {
			return record, cmp.Or(failure, err)
		}
		r.Close()
	}
}

func (r *Record) verify() error {
	for _, c := range r.contents() {
		if c.inBody {
			if _, err := io.Copy(io.Discard, c.Raw()); err != nil {
				return err
			}
		}
	}
	return nil
}
