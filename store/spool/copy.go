package spool

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"feedgate/store/spool/disk"
)

const (
	keptDir    = "kept"
	noteFile   = "note"
	noteSuffix = ".note"
)

// Copy is what this node holds of another node's undelivered data. It is safe for concurrent use.
//
// It has pieces of that node's log and their body files, in the spool's own format, and kept files, which are what
// delivery has moved out of that log. A piece's frames are here only if their bodies are.
type Copy struct {
	host *Spool
	name string
	dir  *Spool // gives the paths; it has no writer

	mu     sync.Mutex
	pieces []*piece
	bodies map[int64]int64  // sizes, by name
	kept   map[string]int64 // the same
	size   atomic.Int64
}

// OpenCopies opens every copy that this node holds.
func (s *Spool) OpenCopies() (copies []*Copy, err error) {
	err = s.loadDir(copiesDir, func(name string) error {
		if !IsID(name) {
			return nil
		}
		c, err := s.openCopy(name)
		copies = append(copies, c)
		return err
	})
	return copies, err
}

// NewCopy makes an empty copy, under a name that no other copy in the cluster has.
func (s *Spool) NewCopy() (*Copy, error) {
	c, err := s.openCopy(NewID())
	if err != nil {
		c.Destroy()
	}
	return c, err
}

func (s *Spool) openCopy(name string) (*Copy, error) {
	d := &Spool{fs: s.fs, dir: s.path(copiesDir, name)}
	c := &Copy{host: s, name: name, dir: d, bodies: map[int64]int64{}, kept: map[string]int64{}}
	loadKept := func(name string) (err error) {
		if !strings.HasSuffix(name, noteSuffix) {
			c.kept[name], err = s.fs.Size(c.KeptPath(name))
			c.charge(c.kept[name])
		}
		return err
	}
	var pieces []string // loading one may rename it, which a listing under way would meet again
	notePiece := func(name string) error { pieces = append(pieces, name); return nil }
	err := cmp.Or(disk.MakeDir(s.fs, d.dir, 0o700), d.loadDir(logDir, notePiece), d.loadDir(bodyDir, d.loadBody), d.loadDir(keptDir, loadKept))
	for _, b := range d.bodies {
		c.bodies[b.last] = b.size
		c.charge(b.size)
	}
	d.bodies = nil
	for _, name := range pieces {
		err = cmp.Or(err, c.loadPiece(name))
	}
	return c, err
}

func (c *Copy) charge(bytes int64) {
	c.size.Add(bytes)
	c.host.copySpace.add(bytes)
}

// CopySpace returns the bytes that all copies take, their limit, and how many more they may take now.
func (s *Spool) CopySpace() (used, limit, room int64) {
	used, _ = s.copySpace.read()
	return used, int64(s.copySpace.config.MaxSize), s.copySpace.room()
}

// CanSpare says how many bytes of copies would be deleted soon after ShortOfDisk. They count as free space for this node's own data.
func (s *Spool) CanSpare(bytes int64) { s.space.spare.Store(bytes) }

// ShortOfDisk reports whether this node's own data has reached the free-space floor.
func (s *Spool) ShortOfDisk() bool {
	if len(s.spares) > 0 {
		s.fitSpares()
	}
	_, free := s.space.read()
	return free <= int64(s.space.config.MinFreeSpace)
}

// Name returns the copy's name.
func (c *Copy) Name() string { return c.name }

// Size returns the bytes that it holds.
func (c *Copy) Size() int64 { return c.size.Load() }

// Note returns what SaveNote saved, or nil if nothing was.
func (c *Copy) Note() ([]byte, error) { return c.readNote(filepath.Join(c.dir.dir, noteFile)) }

// SaveNote durably replaces the holder's own note about the copy. It is for one goroutine at a time.
func (c *Copy) SaveNote(note []byte) error {
	return disk.WriteFile(c.host.fs, filepath.Join(c.dir.dir, noteFile), note)
}

func (c *Copy) readNote(path string) ([]byte, error) {
	note, err := disk.ReadFile(c.host.fs, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return note, err
}

// Kept returns the names of the kept files, in order.
func (c *Copy) Kept() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.kept))
}

// KeptPath returns where a kept file lies.
func (c *Copy) KeptPath(name string) string { return c.dir.path(keptDir, filepath.Base(name)) }

// KeptNote returns the note that came with a kept file, or nil.
func (c *Copy) KeptNote(name string) ([]byte, error) {
	return c.readNote(c.KeptPath(name) + noteSuffix)
}

// BodyPath returns where a body file lies.
func (c *Copy) BodyPath(last int64) string { return c.dir.bodyPath(last) }

// Keep durably makes a synced Incoming a kept file.
func (c *Copy) Keep(name string, in *Incoming, note []byte) error {
	if note != nil {
		if err := disk.WriteFile(c.host.fs, c.KeptPath(name)+noteSuffix, note); err != nil {
			return err
		}
	}
	size, err := in.moveTo(c.KeptPath(name))
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.charge(size - c.kept[name])
	c.kept[name] = size
	c.mu.Unlock()
	return c.host.fs.SyncDir(filepath.Join(c.dir.dir, keptDir))
}

// RemoveKept deletes a kept file. If a crash undoes that, its data is at worst delivered again.
func (c *Copy) RemoveKept(name string) {
	c.mu.Lock()
	size := c.kept[name]
	delete(c.kept, name)
	c.mu.Unlock()
	_, _ = c.host.fs.Remove(c.KeptPath(name)), c.host.fs.Remove(c.KeptPath(name)+noteSuffix)
	c.charge(-size)
}

// Release deletes the pieces that lie wholly before an offset.
func (c *Copy) Release(offset int64) {
	c.remove(func(p *piece) bool { return !p.open && p.to.Offset <= offset }, offset)
}

// RemovePiece deletes a piece that has been read to its end.
func (c *Copy) RemovePiece(span Span) {
	c.remove(func(p *piece) bool { return p.span() == span }, span.To.Offset)
}

// remove deletes pieces, and then the bodies before an offset that no other piece can refer to.
func (c *Copy) remove(gone func(*piece) bool, bodiesBelow int64) {
	var pieces, bodies []string
	freed := int64(0)
	c.mu.Lock()
	c.pieces = slices.DeleteFunc(c.pieces, func(p *piece) bool {
		if !gone(p) {
			bodiesBelow = min(bodiesBelow, p.base.Offset)
			return false
		}
		pieces, freed = append(pieces, c.dir.segmentPath(p.segment)), freed+p.length()
		return true
	})
	for last, size := range c.bodies {
		if last < bodiesBelow {
			delete(c.bodies, last)
			bodies, freed = append(bodies, c.BodyPath(last)), freed+size
		}
	}
	c.mu.Unlock()
	for _, path := range pieces {
		_ = c.host.fs.Remove(path)
	}
	if len(pieces) > 0 && len(bodies) > 0 {
		_ = c.host.fs.SyncDir(filepath.Join(c.dir.dir, logDir))
	}
	for _, path := range bodies {
		_ = c.host.fs.Remove(path)
	}
	c.charge(-freed)
}

// Destroy deletes the copy, which nothing may be using. The note goes first: a copy without one is unfinished.
func (c *Copy) Destroy() {
	fsys := c.host.fs
	_, _ = fsys.Remove(filepath.Join(c.dir.dir, noteFile)), fsys.SyncDir(c.dir.dir)
	for _, sub := range []string{logDir, bodyDir, keptDir, "."} {
		dir := filepath.Join(c.dir.dir, sub)
		var names []string
		_ = fsys.List(dir, func(name string) error { names = append(names, name); return nil })
		for _, name := range names {
			_ = fsys.Remove(filepath.Join(dir, name))
		}
	}
	_ = fsys.Remove(c.dir.dir)
	c.charge(-c.Size())
}
