// Package disktest is a file layer in memory that knows what has been synced, for tests of power loss and disk
// errors. The program does not import it.
package disktest

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"feedgate/store/spool/disk"
)

// Op names an operation for a hook.
type Op string

// The operations. All but Read change something.
const (
	Create   Op = "create"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
	Rename   Op = "rename"
	Link     Op = "link"
	Remove   Op = "remove"
	Mkdir    Op = "mkdir"
	SyncDir  Op = "syncdir"
	Read     Op = "read"
)

// Skip, returned by a hook, makes a sync report success without doing anything: a planted fault.
const Skip = syscall.Errno(0xffff)

// FS implements disk.FS for absolute paths.
type FS struct {
	mu      sync.Mutex
	names   map[string]*inode // as the program sees them
	durable map[string]*inode
	changes []change // of names, not yet synced
	hook    func(op Op, path string) error
	free    int64
}

// change gives path to node, or removes it. A rename also takes from away, atomically.
type change struct {
	path, from string
	node       *inode
}

// New returns a file system that holds only its root.
func New() *FS {
	root := map[string]*inode{"/": {dir: true}}
	return &FS{names: root, durable: maps.Clone(root), free: 1 << 50}
}

// Hook has each later operation call hook first, and fail with its error. A failed write is half done, and a failed
// sync loses the unsynced writes while they can still be read, as on Linux. The hook may call the FS.
func (f *FS) Hook(hook func(op Op, path string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

// SetFree sets what Free returns.
func (f *FS) SetFree(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.free = bytes
}

// begin runs the hook and then locks f.
func (f *FS) begin(op Op, path string) (err error) {
	f.mu.Lock()
	if hook := f.hook; hook != nil {
		f.mu.Unlock()
		err = hook(op, path)
		f.mu.Lock()
	}
	return err
}

// PowerCut returns a copy of what the disk would hold if the power failed now. With a nil luck, all that is unsynced
// is lost. Otherwise each unsynced sector and change of name survives or not at random.
func (f *FS) PowerCut(luck *rand.Rand) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	survives := func() bool { return luck != nil && luck.IntN(2) == 0 }
	names := maps.Clone(f.durable)
	for _, c := range f.changes {
		if survives() {
			c.apply(names)
		}
	}
	after, copies := New(), map[*inode]*inode{}
	for _, path := range slices.Sorted(maps.Keys(names)) { // parents first
		if node := names[path]; after.names[filepath.Dir(path)] != nil {
			if copies[node] == nil {
				copies[node] = node.afterPowerCut(survives)
			}
			after.names[path] = copies[node]
		}
	}
	after.durable = maps.Clone(after.names)
	return after
}

// Kill returns a copy of what the next process would find if this one were killed now: unsynced, but all there.
func (f *FS) Kill() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	after, copies := New(), map[*inode]*inode{nil: nil}
	clone := func(n *inode) *inode {
		if _, ok := copies[n]; !ok {
			copies[n] = &inode{dir: n.dir, data: slices.Clone(n.data), synced: slices.Clone(n.synced), writes: slices.Clone(n.writes)}
		}
		return copies[n]
	}
	for path, n := range f.names {
		after.names[path] = clone(n)
	}
	for path, n := range f.durable {
		after.durable[path] = clone(n)
	}
	for _, c := range f.changes {
		after.changes = append(after.changes, change{c.path, c.from, clone(c.node)})
	}
	return after
}

// Files returns the paths of the files under dir, sorted.
func (f *FS) Files(dir string) (paths []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for path, node := range f.names {
		if rel, err := filepath.Rel(dir, path); err == nil && filepath.IsLocal(rel) && !node.dir {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

func (c change) apply(names map[string]*inode) {
	if names[c.from] == c.node {
		delete(names, c.from)
	}
	if names[c.path] = c.node; c.node == nil {
		delete(names, c.path)
	}
}

func (f *FS) change(c change) {
	c.apply(f.names)
	f.changes = append(f.changes, c)
}

func pathError(op Op, path string, err error) error {
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

// do runs an operation on a path whose directory must exist.
func (f *FS) do(op Op, path string, run func() error) error {
	err := f.begin(op, path)
	defer f.mu.Unlock()
	if parent := f.names[filepath.Dir(path)]; err == nil && parent == nil {
		err = syscall.ENOENT
	} else if err == nil {
		err = run()
	}
	if err != nil && err != Skip { //nolint:errorlint // a hook returns it bare
		return pathError(op, path, err)
	}
	return nil
}

func (f *FS) Create(path string, _ fs.FileMode) (opened disk.File, err error) {
	err = f.do(Create, path, func() error {
		if f.names[path] == nil {
			f.change(change{path: path, node: &inode{}})
		}
		f.names[path].write(write{truncate: true})
		opened = &file{f, f.names[path], path}
		return nil
	})
	return opened, err
}

func (f *FS) Open(path string) (disk.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.names[path] == nil {
		return nil, pathError("open", path, syscall.ENOENT)
	}
	return &file{f, f.names[path], path}, nil
}

func (f *FS) Rename(from, to string) error {
	return f.do(Rename, to, func() error {
		if f.names[from] == nil {
			return syscall.ENOENT
		}
		f.change(change{path: to, from: from, node: f.names[from]})
		return nil
	})
}

func (f *FS) Link(from, to string) error {
	return f.do(Link, to, func() error { return f.add(to, f.names[from]) })
}

func (f *FS) Mkdir(dir string, _ fs.FileMode) error {
	return f.do(Mkdir, dir, func() error { return f.add(dir, &inode{dir: true}) })
}

func (f *FS) add(path string, node *inode) error {
	switch {
	case node == nil:
		return syscall.ENOENT
	case f.names[path] != nil:
		return syscall.EEXIST
	}
	f.change(change{path: path, node: node})
	return nil
}

func (f *FS) Remove(path string) error {
	return f.do(Remove, path, func() error {
		switch node := f.names[path]; {
		case node == nil:
			return syscall.ENOENT
		case node.dir && len(f.children(path)) > 0:
			return syscall.ENOTEMPTY
		}
		f.change(change{path: path})
		return nil
	})
}

// SyncDir makes durable the changes to names in dir. A rename out of dir is not one of them.
func (f *FS) SyncDir(dir string) error {
	return f.do(SyncDir, dir, func() error {
		var left []change
		for _, c := range f.changes {
			if filepath.Dir(c.path) != dir {
				left = append(left, c)
				continue
			}
			c.apply(f.durable)
			// A name that was renamed away cannot come into being afterwards.
			left = slices.DeleteFunc(left, func(earlier change) bool { return earlier.path == c.from && earlier.from == "" })
		}
		f.changes = left
		return nil
	})
}

func (f *FS) children(dir string) (names []string) {
	for path := range f.names {
		if path != dir && filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	slices.Reverse(names) // repeatable, but not the order that a caller might wrongly count on
	return names
}

func (f *FS) List(dir string, visit func(name string) error) error {
	f.mu.Lock()
	node, names := f.names[dir], f.children(dir)
	f.mu.Unlock()
	if node == nil {
		return pathError("open", dir, syscall.ENOENT)
	}
	for _, name := range names {
		if err := visit(name); err != nil {
			return err
		}
	}
	return nil
}

func (f *FS) Size(path string) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.names[path] == nil {
		return 0, pathError("stat", path, syscall.ENOENT)
	}
	return int64(len(f.names[path].data)), nil
}

func (f *FS) Free(string) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.free, nil
}
