// Package spool keeps received data on disk until every destination has it.
//
// It is an append-only log of checksummed frames, one per item, in segment files. A large upload goes to a body file
// of its own, to which its frames refer. An upload succeeds only after a sync, which concurrent uploads share, and
// readers see nothing that is not synced. Space is freed behind the slowest Cursor.
// A Mirror sends the same frames to another node, which keeps them as a Copy.
// docs/delivery.md describes the files.
package spool

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"

	"feedgate/store/spool/disk"
)

var (
	// ErrFull means that the spool limit or the free-space floor is reached. It passes as data is delivered.
	ErrFull = errors.New("the spool is full")
	// ErrClosed means that the node is stopping.
	ErrClosed = errors.New("the spool is closed")
	// ErrDamaged means that stored bytes are not what was written. Reader.Sift sets them aside.
	ErrDamaged = errors.New("damaged data in the spool")
)

// The spool's subdirectories.
const (
	logDir      = "log"
	bodyDir     = "bodies"
	incomingDir = "incoming"
	cursorDir   = "positions"
	damagedDir  = "damaged"
	copiesDir   = "copies"
)

// Spool is safe for concurrent use. The caller sees to it that only one process opens a directory.
type Spool struct {
	fs        disk.FS
	dir       string
	logger    *slog.Logger
	space     space
	writer    writer
	id        string
	mirror    Mirror // nil if there is none
	copySpace space  // of the copies that are kept here for other nodes
	host      *Spool // set if this only reads a piece of such a copy

	uploads atomic.Int64 // numbers the files in incomingDir
	buffers buffers
	spares  chan string // paths; nil if there is no writer

	damageMu   sync.Mutex // held while damage is set aside
	lastLinked string     // the latest segment that was kept as damaged; an operator may have its other name anywhere
	damaged    atomic.Int64

	mu       sync.Mutex
	segments []segment // oldest first; only the last one grows
	bodies   bodyList
	end      Mark  // of what is synced
	recent   Mark  // where the newest segment began at Open
	released int64 // the offset that every cursor has passed
	cursors  map[string]*Cursor
	changed  chan struct{} // nil while nobody waits
}

// Open opens or creates the spool in dir. It reads only the newest segment, however large the backlog.
func Open(dir string, c Config, logger *slog.Logger) (*Spool, error) {
	return OpenOn(disk.OS{}, dir, c, logger)
}

// OpenOn is Open on a given file layer.
func OpenOn(fsys disk.FS, dir string, c Config, logger *slog.Logger) (*Spool, error) {
	if err := c.validateSpace(); err != nil {
		return nil, err
	}
	s := &Spool{fs: fsys, dir: dir, logger: logger, cursors: map[string]*Cursor{}, spares: make(chan string, c.spareCount())}
	s.space = space{config: c, measure: func() (int64, error) { return fsys.Free(dir) }}
	s.copySpace = space{config: c.forCopies(), measure: s.space.measure}
	s.writer = writer{
		s: s, firstSalt: 1 + rand.Uint32N(1<<32-1<<24), segmentSize: c.segmentSize(),
		queue: queue{wake: make(chan struct{}, 1)}, stopped: make(chan struct{}),
	}
	s.writer.salt.Store(s.writer.firstSalt)
	if err := s.recover(); err != nil {
		return nil, fmt.Errorf("open the spool in %s: %w", dir, err)
	}
	// A node with a full disk must still start, to deliver what it has.
	_ = s.writer.setFault(s.writer.roll())
	go s.writer.run()
	return s, nil
}

// Close finishes the commits that are under way and refuses later ones.
func (s *Spool) Close() error { return s.writer.close() }

// Accepting returns nil, or why data would be refused. It is cheap.
func (s *Spool) Accepting() error {
	if err := s.writer.health(); err != nil {
		return err
	}
	if s.mirror != nil {
		if _, err := s.mirror.Expect(); err != nil {
			return err
		}
	}
	return s.space.check(0)
}

// Disk returns the file layer, for files that are kept beside the spool.
func (s *Spool) Disk() disk.FS { return s.fs }

// Charge counts bytes that are kept outside the spool toward its limit. A negative number gives them back.
func (s *Spool) Charge(bytes int64) { s.space.add(bytes) }

// RoomToMove returns ErrFull unless the disk has room for a copy of that many spooled bytes.
// Such a copy lets the original be freed, so it may pass the limit and use half of the free-space floor.
func (s *Spool) RoomToMove(bytes int64) error { return s.space.roomToMove(bytes) }

// Stats describes the spool for status pages and metrics.
type Stats struct {
	UsedBytes  int64 `json:"usedBytes"` // what counts toward the limit
	LimitBytes int64 `json:"limitBytes"`
	FreeBytes  int64 `json:"freeBytes"` // on the disk
	Items      int64 `json:"items"`     // ever committed
	Syncs      int64 `json:"syncs"`     // of the log, since Open
	Damaged    int64 `json:"damaged"`   // entries in Damaged
}

// Stats is cheap.
func (s *Spool) Stats() Stats {
	used, free := s.space.read()
	return Stats{
		UsedBytes: used, LimitBytes: int64(s.space.config.MaxSize), FreeBytes: free,
		Items: s.End().Items, Syncs: s.writer.syncs.Load(), Damaged: s.damaged.Load(),
	}
}

// End returns the mark after the last synced record.
func (s *Spool) End() Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end
}

// SizeOnDisk returns the room that a copy of a span needs, for its frames and their bodies. The span's marks count its
// data as decoded, which may be far more or somewhat less. It is cheap.
func (s *Spool) SizeOnDisk(span Span) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return span.To.Offset - span.From.Offset + s.bodies.sizeBetween(span.From.Offset, span.To.Offset)
}

// Recent returns a mark from which the log has the last batches that were written before the spool was opened, as far
// as they are undelivered.
func (s *Spool) Recent() Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, _ := s.slowest()
	if at.Offset < s.recent.Offset || len(s.cursors) == 0 {
		return s.recent
	}
	return at
}

// Changed returns a channel that is closed when End next moves. Take it before reading.
func (s *Spool) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// publish shows readers the log up to end. The caller holds mu.
func (s *Spool) publish(end Mark) {
	s.end = end
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

func (s *Spool) path(sub, name string) string { return filepath.Join(s.dir, sub, name) }
func (s *Spool) segmentPath(g segment) string { return s.path(logDir, g.name()) }
func (s *Spool) bodyPath(last int64) string {
	return s.path(bodyDir, fmt.Sprintf(bodyNameFormat, last))
}

// diskError makes a full disk an ErrFull.
func diskError(err error) error {
	if disk.IsFull(err) {
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	return fmt.Errorf("the spool cannot write to its disk: %w", err)
}
