package spool

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
)

// Appender adds frames to a copy. It is for one goroutine, and must be closed.
type Appender struct {
	c      *Copy
	piece  *piece
	file   *segmentFile
	before Mark  // where the piece ended before the last Append
	added  int64 // to the piece, with its bodies
	buffer []byte
	// regardless passes the limit on copies, for frames that only move from one copy to another.
	regardless bool
}

// NewAppender returns one that has no file open yet.
func (c *Copy) NewAppender() *Appender { return &Appender{c: c} }

// Append returns nil once the frames of span, which it reads from r, and their bodies are synced. The bodies are synced
// already, and go by the offset of their upload's last frame.
func (a *Appender) Append(span Span, bodies map[int64]*Incoming, r io.Reader) error {
	c, length := a.c, span.To.Offset-span.From.Offset
	if length <= 0 {
		return errors.New("a span of the log must not be empty")
	}
	if !a.regardless && c.host.copySpace.check(length) != nil {
		return errNoRoomForCopies
	}
	if err := c.nameBodies(bodies); err != nil {
		return err
	}
	if a.piece == nil || a.piece.salt != span.Salt || a.piece.to != span.From {
		if err := a.open(span); err != nil {
			return err
		}
	}
	if err := a.write(length, r); err != nil {
		a.Close() // a sync that is retried may succeed with the pages lost
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a.before, a.piece.to = a.piece.to, span.To
	c.charge(length)
	a.added += length
	for last := range bodies {
		a.added += c.bodies[last]
	}
	return nil
}

func (c *Copy) nameBodies(bodies map[int64]*Incoming) error {
	if len(bodies) == 0 {
		return nil
	}
	for last, in := range bodies {
		size, err := in.moveTo(c.BodyPath(last))
		if err != nil {
			return err
		}
		c.mu.Lock()
		c.charge(size - c.bodies[last])
		c.bodies[last] = size
		c.mu.Unlock()
	}
	return c.host.fs.SyncDir(filepath.Join(c.dir.dir, bodyDir))
}

func (a *Appender) open(span Span) error {
	a.Close()
	c, p := a.c, &piece{segment: segment{base: span.From, salt: span.Salt}, to: span.From, open: true}
	p.base.Offset -= segmentHeaderSize
	c.mu.Lock()
	taken := slices.ContainsFunc(c.pieces, func(other *piece) bool { return other.segment == p.segment })
	if !taken {
		c.pieces = append(c.pieces, p)
		c.charge(p.length())
	}
	c.mu.Unlock()
	if taken {
		return errors.New("another connection is writing the same piece")
	}
	path := c.dir.segmentPath(p.segment)
	file, err := c.host.fs.Create(path, 0o600)
	if err != nil {
		c.remove(func(other *piece) bool { return other == p }, 0)
		return err
	}
	a.piece, a.file = p, newSegmentFile(file, c.host.copySpace.config.segmentSize())
	if _, err = file.WriteAt(segmentHeader(formatVersion), 0); err == nil {
		err = c.host.fs.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		a.Close()
	}
	return err
}

func (a *Appender) write(length int64, r io.Reader) error {
	if size := int(min(length, windowSize)); len(a.buffer) < size {
		a.buffer = make([]byte, size)
	}
	start := a.piece.length()
	for at, end := start, start+length; at < end; {
		chunk := a.buffer[:min(int64(len(a.buffer)), end-at)]
		if _, err := io.ReadFull(r, chunk); err != nil {
			return err
		}
		if _, err := a.file.WriteAt(chunk, at); err != nil {
			return err
		}
		at += int64(len(chunk))
	}
	a.file.zeroAhead(start, start+length)
	return a.file.Sync()
}

// Undo removes the frames of the last Append, which succeeded, and closes the piece.
func (a *Appender) Undo() { a.closeAt(a.before) }

// CloseIfFull keeps pieces small, because space is given back a piece at a time.
func (a *Appender) CloseIfFull() {
	if a.piece != nil && a.added >= a.file.size {
		a.Close()
	}
}

// Close seals the piece that is open. The Appender can be used again.
func (a *Appender) Close() {
	if a.piece != nil {
		a.closeAt(a.piece.to)
	}
}

func (a *Appender) closeAt(end Mark) {
	if err := a.c.seal(a.piece, a.file, end); err != nil {
		a.c.host.logger.Warn("a piece of a copy stays open until the next start", "err", err)
	}
	_ = a.file.Close()
	a.piece, a.file, a.added = nil, nil, 0
}
