package disktest

import (
	"bytes"
	"slices"
)

const sector = 512

type inode struct {
	dir          bool
	data, synced []byte
	writes       []write // not yet synced
}

// write puts data at offset, or with truncate, makes offset the size.
type write struct {
	offset   int64
	data     []byte
	truncate bool
}

func (w write) apply(to []byte) []byte {
	end := int(w.offset) + len(w.data)
	if end > len(to) {
		to = append(to, make([]byte, end-len(to))...)
	}
	if w.truncate {
		return to[:end]
	}
	copy(to[w.offset:], w.data)
	return to
}

func (n *inode) write(w write) { n.data, n.writes = w.apply(n.data), append(n.writes, w) }

func (n *inode) afterPowerCut(survives func() bool) *inode {
	data := slices.Clone(n.synced)
	for _, w := range n.writes {
		if w.truncate && survives() {
			data = w.apply(data)
		}
		for at, rest := w.offset, w.data; len(rest) > 0; {
			size := min(int64(len(rest)), sector-at%sector)
			if survives() {
				data = write{offset: at, data: rest[:size]}.apply(data)
			}
			at, rest = at+size, rest[size:]
		}
	}
	return &inode{dir: n.dir, data: data, synced: slices.Clone(data)}
}

type file struct {
	fs   *FS
	node *inode
	path string
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	err := f.fs.begin(Read, f.path)
	defer f.fs.mu.Unlock()
	if err != nil {
		return 0, pathError(Read, f.path, err)
	}
	return bytes.NewReader(f.node.data).ReadAt(p, offset)
}

func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	err := f.fs.begin(Write, f.path)
	defer f.fs.mu.Unlock()
	if err != nil {
		p, err = p[:len(p)/2], pathError(Write, f.path, err)
	}
	f.node.write(write{offset: offset, data: slices.Clone(p)})
	return len(p), err
}

func (f *file) Truncate(size int64) error {
	err := f.fs.begin(Truncate, f.path)
	defer f.fs.mu.Unlock()
	if err != nil {
		return pathError(Truncate, f.path, err)
	}
	f.node.write(write{offset: size, truncate: true})
	return nil
}

func (f *file) Sync() error {
	err := f.fs.begin(Sync, f.path)
	defer f.fs.mu.Unlock()
	if err == Skip { //nolint:errorlint // a hook returns it bare
		return nil
	}
	writes := f.node.writes
	if f.node.writes = nil; err != nil {
		return pathError(Sync, f.path, err)
	}
	for _, w := range writes {
		f.node.synced = w.apply(f.node.synced)
	}
	return nil
}

// Allocate extends the file by a little, which is enough to put zeros after a log's last frame.
func (f *file) Allocate(size int64) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if size = min(size, 8<<10); size > int64(len(f.node.data)) {
		f.node.write(write{offset: size, truncate: true})
	}
}

// WriteEachAt is a write for each part, so that a fault or a power cut can come between any two.
func (f *file) WriteEachAt(parts [][]byte, offset int64) error {
	for _, part := range parts {
		if _, err := f.WriteAt(part, offset); err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}

func (f *file) StartWriteback(_, _ int64) {}
func (f *file) Close() error              { return nil }
