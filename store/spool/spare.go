package spool

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"feedgate/store/spool/disk"
)

// A delivered segment's file serves a later segment. Writing over blocks that exist changes no metadata and needs no new
// pages, which makes a sync about three times as fast. The old frames stay in the file and cannot pass for new ones, since
// each names its offset in the log. Where a new file has zeros after its last frame, such a file has an end mark.
const (
	endMagic = "\xf9FGE"
	// mostSpareBytes is about what delivery frees at once from a busy log.
	mostSpareBytes = 256 << 20
)

// spareCount keeps the spares, which do not count toward the limit, to a small part of it.
func (c Config) spareCount() int {
	return int(max(1, min(mostSpareBytes, int64(c.MaxSize)/64)/max(1, c.segmentSize())))
}

// keepSpare reports whether it has taken the file of a segment that every cursor has passed. Start-up removes any spare.
func (s *Spool) keepSpare(g segment) bool {
	// An earlier salt means that a write has failed since, and a mend that is under way could still write to the file.
	if g.salt != s.writer.salt.Load() || len(s.spares) == cap(s.spares) || s.writer.health() != nil || !s.damageMu.TryLock() {
		return false
	}
	defer s.damageMu.Unlock()
	path := s.segmentPath(g)
	if path <= s.lastLinked || s.fs.Rename(path, path+disk.TempSuffix) != nil {
		return false
	}
	select {
	case s.spares <- path + disk.TempSuffix:
	default:
		_ = s.fs.Remove(path + disk.TempSuffix)
	}
	return true
}

// fitSpares drops the spares if the disk is nearly full, and reports whether it has room for all that may be kept.
func (s *Spool) fitSpares() bool {
	roomy := s.space.hasRoomFor(int64(cap(s.spares)) * s.writer.segmentSize)
	if !roomy {
		s.dropSpares()
	}
	return roomy
}

// dropSpares gives their disk space back.
func (s *Spool) dropSpares() {
	for path := s.takeSpare(); path != ""; path = s.takeSpare() {
		_ = s.fs.Remove(path)
		s.space.forget()
	}
}

func (s *Spool) takeSpare() (path string) {
	select {
	case path = <-s.spares:
	default:
	}
	return path
}

// reuseSpare durably makes an empty segment from a spare, and returns nil if there is none or that fails.
func (s *Spool) reuseSpare(g segment) *segmentFile {
	spare := s.takeSpare()
	if spare == "" {
		return nil
	}
	file, err := s.fs.Open(spare)
	if err != nil {
		_ = s.fs.Remove(spare)
		return nil
	}
	if _, err = file.WriteAt(append(segmentHeader(formatVersion), g.endMark(g.first().Offset)...), 0); err == nil {
		err = file.Sync()
	}
	if err != nil || disk.Publish(s.fs, spare, s.segmentPath(g)) != nil {
		_, _ = file.Close(), s.fs.Remove(spare)
		return nil
	}
	return &segmentFile{File: file, reused: true}
}

// endMark says that the segment has nothing at or after an offset. The next batch is written over it.
func (g segment) endMark(offset int64) []byte {
	mark := binary.LittleEndian.AppendUint64(append(make([]byte, 0, 16), endMagic...), uint64(offset))
	return binary.LittleEndian.AppendUint32(mark, crc32.Update(g.salt, crc32.IEEETable, mark))
}

func (w *window) hasEndMark(offset int64) (bool, error) {
	mark := w.endMark(offset)
	found, err := w.peek(offset, int64(len(mark)), 0)
	return bytes.Equal(found, mark), err
}

// freshEnd returns the offset, from the given one on, at which a file's frames from its earlier use begin.
func (w *window) freshEnd(offset int64) (int64, error) {
	for {
		at, found, err := w.nextMagic(offset)
		if !found {
			return w.limit, err
		}
		b, err := w.peek(at, headerSize, windowSize)
		if h, _ := parseHeader(b, at, w.salt); err != nil || h.length > 0 && h.at.Offset < w.base.Offset {
			return at, err
		}
		offset = at + 1
	}
}
