package spool

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"feedgate/store/spool/disk"
)

// endingFormat follows a segment's name once a piece is sealed. It says where the piece ends, so that only the pieces
// that were open need to be read after a crash.
const endingFormat = ".%x-%x-%x"

// piece is a segment that may begin and end at any frame of the log that it copies.
type piece struct {
	segment
	to   Mark
	open bool // an Appender has it
}

func (p *piece) sealed() bool  { return p.ending != "" }
func (p *piece) span() Span    { return Span{p.salt, p.first(), p.to} }
func (p *piece) length() int64 { return p.to.Offset - p.base.Offset }

func (c *Copy) loadPiece(name string) error {
	stem, ending, _ := strings.Cut(name, ".log")
	g, ok := parseSegmentName(stem + ".log")
	p := &piece{segment: g, to: g.first()}
	if p.ending = ending; ok && p.sealed() {
		_, err := fmt.Sscanf(ending, endingFormat, &p.to.Offset, &p.to.Items, &p.to.Bytes)
		ok = err == nil
	}
	if !ok {
		return fmt.Errorf("%s is not named like a copy of this release: run the release that wrote it, or move it away", c.dir.path(logDir, name))
	}
	c.pieces = append(c.pieces, p)
	c.charge(p.length())
	if p.sealed() {
		return nil
	}
	return c.cutPiece(p, math.MaxInt64)
}

// cutPiece seals a piece after the last whole, intact upload that begins before an offset.
func (c *Copy) cutPiece(p *piece, offset int64) error {
	file, err := c.host.fs.Open(c.dir.segmentPath(p.segment))
	if err != nil {
		return err
	}
	w := window{segment: p.segment, file: file, limit: math.MaxInt64}
	defer w.close()
	end := p.first()
	var r Record
	for at := end; end.Offset < offset; {
		h, ok, err := w.read(&r, at.Offset, windowSize)
		if err != nil {
			return err
		} else if !ok {
			break
		}
		if at = h.next(); h.last == h.at.Offset {
			end = at
		}
	}
	if !p.sealed() { // the last process may have left it only in memory
		if err := resave(&w, p.base.Offset, end.Offset); err != nil && !disk.IsFull(err) {
			return err
		}
	}
	return c.seal(p, file, end)
}

// seal ends a piece at a mark up to which it is synced, and deletes it if that leaves it empty. On a full disk the
// name may stay as it is, which the next start mends.
func (c *Copy) seal(p *piece, file disk.File, end Mark) error {
	err := file.Truncate(end.Offset - p.base.Offset)
	c.mu.Lock()
	before, from, named := p.length(), c.dir.segmentPath(p.segment), p.segment
	named.ending = fmt.Sprintf(endingFormat, end.Offset, end.Items, end.Bytes)
	if p.to, p.open = end, false; err == nil {
		if err = c.host.fs.Rename(from, c.dir.segmentPath(named)); err == nil {
			p.segment = named
		}
	}
	c.charge(p.length() - before)
	c.mu.Unlock()
	if end == p.first() {
		c.remove(func(other *piece) bool { return other == p }, 0)
	}
	if disk.IsFull(err) {
		return nil
	}
	return err
}

// Spans returns the synced frames of each piece, in order of offset. Pieces may overlap.
func (c *Copy) Spans() (spans []Span) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.pieces {
		spans = append(spans, p.span())
	}
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.From.Offset, b.From.Offset) })
	return spans
}

// Cut durably removes the frames of one salt from an offset on. No Appender may be open.
func (c *Copy) Cut(salt uint32, offset int64) error {
	c.mu.Lock()
	pieces := slices.Clone(c.pieces)
	c.mu.Unlock()
	for _, p := range pieces {
		if p.salt == salt && p.to.Offset > offset {
			if err := c.cutPiece(p, offset); err != nil {
				return err
			}
		}
	}
	return c.host.fs.SyncDir(filepath.Join(c.dir.dir, logDir))
}

// Read returns a reader of the one piece that holds all of a span, and the mark at which that piece begins. The reader
// reports damage to this node's own spool.
func (c *Copy) Read(span Span) (*Reader, Mark, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.pieces {
		if p.salt == span.Salt && p.first().Offset <= span.From.Offset && span.To.Offset <= p.to.Offset {
			view := &Spool{fs: c.host.fs, dir: c.dir.dir, host: c.host, segments: []segment{p.segment}, end: p.to}
			return view.NewReader(), p.first(), nil
		}
	}
	return nil, Mark{}, ErrNoCopy
}

// WriteLog writes the bytes of a span that one piece holds.
func (c *Copy) WriteLog(to io.Writer, span Span) error {
	reader, _, err := c.Read(span)
	if err != nil {
		return err
	}
	g := reader.s.segments[0]
	file, err := c.host.fs.Open(c.dir.segmentPath(g))
	if err != nil {
		return err
	}
	defer file.Close()
	length := span.To.Offset - span.From.Offset
	_, err = io.CopyN(to, io.NewSectionReader(file, span.From.Offset-g.base.Offset, length), length)
	return err
}

// Rescue adds to another copy the frames of a span from an offset on, with their bodies.
func (c *Copy) Rescue(span Span, offset int64, to *Copy) error {
	reader, at, err := c.Read(span)
	if err != nil {
		return err
	}
	defer reader.Close()
	for record := new(Record); record != nil && at.Offset < offset; {
		if record, err = reader.Next(&at); err != nil {
			return err
		}
	}
	appender := to.NewAppender()
	appender.regardless = true
	defer appender.Close()
	for sent := int64(0); ; {
		run, err := reader.Export(&at, span.To.Offset, sent)
		if err != nil || len(run.Frames) == 0 {
			return err
		}
		for _, body := range run.Bodies {
			sent = body.Last
			if err := cmp.Or(c.host.keep(body.Path, to.BodyPath(sent)), c.host.fs.SyncDir(filepath.Join(to.dir.dir, bodyDir))); err != nil {
				return err
			}
		}
		if err := appender.Append(run.Span, nil, bytes.NewReader(run.Frames)); err != nil {
			return err
		}
	}
}
