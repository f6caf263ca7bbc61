package spool

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"feedgate/store/spool/disk"
)

const cursorSuffix = ".json"

// Cursor is a consumer's durable position. The spool keeps everything from the earliest one on, and everything
// while there is none. A Cursor is for one goroutine.
type Cursor struct {
	s    *Spool
	id   string
	mark Mark // guarded by s.mu
	note json.RawMessage
}

type cursorFile struct {
	Version int             `json:"version"`
	Mark    Mark            `json:"mark"`
	End     Mark            `json:"end"` // of the log, when this was saved
	Note    json.RawMessage `json:"note,omitempty"`
	CRC     uint32          `json:"crc"`
}

func (f *cursorFile) sum() uint32 {
	return crc32.ChecksumIEEE(append(fmt.Append(nil, f.Mark, f.End), f.Note...))
}

// loadCursor needs the segments to be listed.
func (s *Spool) loadCursor(name string) error {
	id, ok := strings.CutSuffix(name, cursorSuffix)
	if !ok {
		return nil
	}
	c := &Cursor{s: s, id: id}
	data, err := disk.ReadFile(s.fs, c.path())
	if err != nil {
		return err
	}
	var f cursorFile
	err = json.Unmarshal(data, &f)
	switch {
	case f.Version > formatVersion:
		return NewerFormat(c.path(), f.Version, formatVersion)
	case err != nil || f.CRC != f.sum():
		s.logger.Error("a position is damaged: its destination starts again from the oldest data in the spool", "file", c.path())
		c.mark = s.oldestSegment()
	default:
		c.mark, c.note = f.Mark, f.Note
		s.reach(f.End)
	}
	s.cursors[id] = c
	return nil
}

func (s *Spool) oldestSegment() Mark {
	if len(s.segments) == 0 {
		return s.end
	}
	return s.segments[0].base
}

// Cursors returns those that exist, in order of id.
func (s *Spool) Cursors() []*Cursor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.cursors), func(a, b *Cursor) int { return strings.Compare(a.id, b.id) })
}

// Cursor returns the cursor of that id, which must be fit for a file name. A new one stands where the slowest does,
// and is durable once it is saved.
func (s *Spool) Cursor(id string) *Cursor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cursors[id] == nil {
		mark, ok := s.slowest()
		if !ok {
			mark = s.oldestSegment()
		}
		s.cursors[id] = &Cursor{s: s, id: id, mark: mark}
	}
	return s.cursors[id]
}

func (s *Spool) slowest() (Mark, bool) {
	mark := Mark{Offset: math.MaxInt64}
	for _, c := range s.cursors {
		if c.mark.Offset < mark.Offset {
			mark = c.mark
		}
	}
	return mark, len(s.cursors) > 0
}

func (c *Cursor) path() string { return c.s.path(cursorDir, c.id+cursorSuffix) }

// ID returns the cursor's id.
func (c *Cursor) ID() string { return c.id }

// Mark returns the position.
func (c *Cursor) Mark() Mark {
	c.s.mu.Lock()
	defer c.s.mu.Unlock()
	return c.mark
}

// Note returns the JSON of the note that was saved with the position, or nil.
func (c *Cursor) Note() []byte { return c.note }

// Save durably moves the cursor forward to mark, with a note of the consumer's own, and frees what all have passed.
// On a full disk it fails but still frees, or else the disk would stay full.
func (c *Cursor) Save(mark Mark, note any) error {
	f := cursorFile{Version: formatVersion, Mark: mark, End: c.s.End()}
	var err error
	if f.Note, err = json.Marshal(note); err != nil {
		return err
	}
	f.CRC = f.sum()
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	if err = disk.WriteFile(c.s.fs, c.path(), data); err == nil || disk.IsFull(err) {
		c.s.mu.Lock()
		c.mark, c.note = mark, f.Note
		c.s.mu.Unlock()
		c.s.release()
	}
	if err != nil {
		return fmt.Errorf("save a position: %w", err)
	}
	return nil
}

// Drop deletes the cursor, and frees what only it was keeping.
func (c *Cursor) Drop() error {
	if err := c.s.fs.Remove(c.path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := c.s.fs.SyncDir(filepath.Dir(c.path())); err != nil {
		return err
	}
	c.s.mu.Lock()
	delete(c.s.cursors, c.id)
	c.s.mu.Unlock()
	c.s.release()
	return nil
}

// release deletes the files that every cursor has passed. The deletions need no sync: the next start repeats them.
func (s *Spool) release() {
	s.mu.Lock()
	mark, ok := s.slowest()
	if !ok {
		mark = s.oldestSegment()
	}
	freed := max(0, mark.Offset-s.released)
	s.released += freed
	var passed []segment
	var paths []string
	for ; len(s.segments) > 1 && s.segments[1].base.Offset <= s.released; s.segments = s.segments[1:] {
		passed = append(passed, s.segments[0])
	}
	for ; len(s.bodies) > 0 && s.bodies[0].last < s.released; s.bodies = s.bodies[1:] {
		paths = append(paths, s.bodyPath(s.bodies[0].last))
		freed += s.bodies[0].size
	}
	s.mu.Unlock()
	roomy := s.fitSpares()
	for _, g := range passed {
		if !roomy || !s.keepSpare(g) {
			paths = append(paths, s.segmentPath(g))
		}
	}
	for _, path := range paths {
		if err := s.fs.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			s.logger.Warn("a delivered spool file stays until the next start", "err", err)
		}
	}
	s.space.add(-freed)
}
