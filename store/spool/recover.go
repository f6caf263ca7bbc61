package spool

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"feedgate/store/spool/disk"
)

// recover finds the end of the log, and removes what a crash left unfinished.
func (s *Spool) recover() error {
	if err := disk.MakeDir(s.fs, s.dir, 0o700); err != nil {
		return err
	}
	removeUpload := func(name string) error { return s.fs.Remove(s.path(incomingDir, name)) }
	if err := cmp.Or(s.loadDir(logDir, s.loadSegment), s.loadDir(bodyDir, s.loadBody), s.loadDir(incomingDir, removeUpload)); err != nil {
		return err
	}
	slices.SortFunc(s.segments, segment.compare)
	slices.SortFunc(s.bodies, func(a, b body) int { return cmp.Compare(a.last, b.last) })
	s.bodies = bodyList{}.with(s.bodies...)
	if err := cmp.Or(s.loadDir(cursorDir, s.loadCursor), s.loadDir(damagedDir, s.countDamage)); err != nil {
		return err
	}
	if err := s.loadID(); err != nil {
		return err
	}
	if len(s.segments) > 0 {
		s.recent = s.segments[len(s.segments)-1].base
		if err := s.findEnd(s.segments[len(s.segments)-1]); err != nil {
			return err
		}
	}
	for n := len(s.bodies); n > 0 && s.bodies[n-1].last >= s.end.Offset; n-- {
		if err := s.dropUncommitted(s.bodies[n-1]); err != nil {
			return err
		}
		s.bodies = s.bodies[:n-1]
	}
	s.space.add(s.end.Offset)
	s.release()
	return nil
}

// reach notes that the log once extended to m. If its last frames have since decayed, they are thus reported as
// damage, and their offsets, which consumers may remember as finished, are never used again.
func (s *Spool) reach(m Mark) {
	if m.Offset > s.end.Offset {
		s.end = m
	}
}

// loadDir also syncs the directory: a process that was killed may have left names that a power cut would undo.
func (s *Spool) loadDir(sub string, load func(name string) error) error {
	dir := filepath.Join(s.dir, sub)
	if err := disk.MakeDir(s.fs, dir, 0o700); err != nil {
		return err
	}
	err := s.fs.List(dir, func(name string) error {
		if strings.HasSuffix(name, disk.TempSuffix) {
			return s.fs.Remove(s.path(sub, name))
		}
		return load(name)
	})
	if err != nil {
		return err
	}
	return s.fs.SyncDir(dir)
}

func (s *Spool) loadSegment(name string) error {
	if g, ok := parseSegmentName(name); ok {
		s.segments = append(s.segments, g)
	} else if strings.HasSuffix(name, ".log") {
		return fmt.Errorf("%s is not named like a segment of this release: run the release that wrote it, or move it away", s.path(logDir, name))
	}
	return nil
}

func (s *Spool) loadBody(name string) error {
	var b body
	if _, err := fmt.Sscanf(name, bodyNameFormat, &b.last); err != nil || s.bodyPath(b.last) != s.path(bodyDir, name) {
		return nil
	}
	var err error
	b.size, err = s.fs.Size(s.bodyPath(b.last))
	s.bodies = append(s.bodies, b)
	s.space.add(b.size)
	return err
}

func (s *Spool) dropUncommitted(b body) error {
	s.space.add(-b.size)
	return s.fs.Remove(s.bodyPath(b.last))
}

// findEnd sets the end after the last whole upload in the newest segment. Bad frames before that are left for
// readers to report: they may have been acknowledged, and so may the good ones after them.
func (s *Spool) findEnd(g segment) error {
	path := s.segmentPath(g)
	size, err := s.fs.Size(path)
	if err != nil {
		return err
	}
	w := window{segment: g, limit: g.base.Offset + size, strict: true}
	if w.file, err = s.fs.Open(path); err != nil {
		return err
	}
	defer w.close()
	head, err := w.peek(g.base.Offset, segmentHeaderSize, windowSize)
	if err = cmp.Or(err, checkVersion(head, path)); err != nil {
		return err
	}
	s.reach(g.first())
	proven := s.end.Offset
	var r Record
	for at, more := g.first(), true; more; {
		h, ok, err := w.read(&r, at.Offset, windowSize)
		if ok {
			if at = h.next(); h.last == h.at.Offset {
				s.reach(at)
			}
		} else if err == nil {
			at, more, err = w.resync(at.Offset)
		}
		if err != nil {
			return err
		}
	}
	if err := s.cutTail(&w); err != nil {
		return err
	}
	if err := resave(&w, proven, s.end.Offset); !disk.IsFull(err) { // a full disk must not keep the backlog from being delivered
		return err
	}
	return nil
}

// resave writes a range of a segment again, and syncs it. The last process may have left it only in memory,
// and if its sync failed, another sync alone would not write it.
func resave(w *window, from, to int64) error {
	for ; from < to; from += windowSize {
		b, err := w.peek(from, min(windowSize, to-from), 0)
		if err == nil {
			_, err = w.file.WriteAt(b, from-w.base.Offset)
		}
		if err != nil {
			return err
		}
	}
	return w.file.Sync()
}

// cutTail removes what follows the end.
func (s *Spool) cutTail(w *window) error {
	torn, end := int64(0), s.end.Offset
	clean, err := w.hasEndMark(end)
	if err == nil && !clean {
		end, err = w.freshEnd(end)
	}
	if err != nil {
		return err
	}
	for at := s.end.Offset; at < end; at += windowSize {
		b, err := w.peek(at, min(windowSize, end-at), 0)
		if err != nil {
			return err
		}
		if n := len(bytes.TrimRight(b, "\x00")); n > 0 {
			torn = at + int64(n) - s.end.Offset
		}
	}
	length := min(s.end.Offset, w.limit) - w.base.Offset
	if torn > 0 {
		// Nothing tells a torn last frame from one that decayed, so the bytes are kept.
		path := s.path(damagedDir, fmt.Sprintf("%016x.torn", s.end.Offset))
		err := disk.WriteSynced(s.fs, path, 0o600, func(to io.Writer) error {
			_, err := io.Copy(to, io.NewSectionReader(w.file, length, torn))
			return err
		})
		s.logger.Warn("cut an unfinished write from the end of the spool", "bytes", torn, "copy", path, "copyErr", err)
	}
	return w.file.Truncate(length)
}
