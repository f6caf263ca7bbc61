package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"feedgate/store/spool/disk"
)

// mendLog writes the frames from one mark to another again, from a copy. It reports whether any could be mended.
func (s *Spool) mendLog(g segment, from, to Mark) (mended bool, err error) {
	if s.mirror == nil {
		return false, nil
	}
	s.damageMu.Lock()
	defer s.damageMu.Unlock()
	headless := g.salt == AnySalt // the oldest segments are missing, so not even their names are known
	err = s.mirror.FetchLog(Span{g.salt, from, to}, func(part Span, frames io.Reader) error {
		if headless && part.Salt != g.salt {
			g = segment{base: part.From, salt: part.Salt}
			g.base.Offset -= segmentHeaderSize
		}
		n, err := s.rewrite(g, part, frames)
		if mended = mended || n > 0; headless && n > 0 {
			s.insertSegment(g)
		}
		return err
	})
	return s.mendResult(mended, err, s.segmentPath(g))
}

func (s *Spool) insertSegment(g segment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i, found := slices.BinarySearchFunc(s.segments, g, segment.compare); !found {
		s.segments = slices.Insert(s.segments, i, g)
	}
}

func (s *Spool) mendResult(mended bool, err error, path string) (bool, error) {
	if mended {
		s.logger.Warn("damaged data in the spool was mended from its copy; check this node's disk", "file", path)
		return true, nil
	} else if err == nil || errors.Is(err, ErrNoCopy) {
		return false, nil
	}
	return false, fmt.Errorf("mend %s from its copy: %w", path, err)
}

// rewrite puts the frames of a span into a segment's file, as far as they are intact, and returns how many.
func (s *Spool) rewrite(g segment, span Span, from io.Reader) (count int, err error) {
	path := s.segmentPath(g)
	if _, err := s.fs.Size(path); errors.Is(err, fs.ErrNotExist) {
		if err := disk.WriteFile(s.fs, path, segmentHeader(formatVersion)); err != nil {
			return 0, err
		}
	}
	file, err := s.fs.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var record Record
	for at := span.From.Offset; at < span.To.Offset; count++ {
		frame := make([]byte, headerSize)
		if _, err := io.ReadFull(from, frame); err != nil {
			return 0, err
		}
		h, ok := parseHeader(frame, at, g.salt)
		if !ok {
			break
		}
		frame = append(frame, make([]byte, h.length-headerSize)...)
		if _, err := io.ReadFull(from, frame[headerSize:]); err != nil {
			return 0, err
		}
		if !record.decode(h, frame) {
			break
		}
		if _, err := file.WriteAt(frame, at-g.base.Offset); err != nil {
			return 0, err
		}
		at += h.length
	}
	return count, file.Sync()
}

// mendBody replaces the body file of a record with its copy, if the record's parts are intact there.
func (s *Spool) mendBody(record Record) (mended bool, err error) {
	if s.mirror == nil {
		return false, nil
	}
	s.damageMu.Lock()
	defer s.damageMu.Unlock()
	temp, path := s.newIncomingPath(), s.bodyPath(record.body)
	defer func() { _ = s.fs.Remove(temp) }()
	err = s.mirror.FetchBody(record.body, func(body io.Reader) error {
		err := disk.WriteSynced(s.fs, temp, 0o600, func(w io.Writer) error {
			_, err := io.Copy(w, body)
			return err
		})
		if err != nil {
			return err
		}
		file, err := s.fs.Open(temp)
		if err != nil {
			return err
		}
		defer file.Close()
		for _, c := range record.contents() {
			c.source = file
		}
		if record.verify() != nil {
			return ErrNoCopy
		}
		err = disk.Publish(s.fs, temp, path)
		mended = err == nil
		return err
	})
	return s.mendResult(mended, err, path)
}

// passed reports whether every cursor is beyond offset, so that a file which is missing there was delivered.
func (s *Spool) passed(offset int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return offset < s.released
}

// releasedMark returns the position of the slowest cursor.
func (s *Spool) releasedMark() Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	if mark, ok := s.slowest(); ok {
		return mark
	}
	return Mark{}
}
