package spool

import (
	"cmp"
	"errors"
	"sync"
)

// Incoming is a body or a kept file on its way into a copy. It must be closed. Only Close may overlap another call.
type Incoming struct {
	host *Spool
	file *bodyFile // nil once it is synced

	mu   sync.Mutex
	path string // "" once it has been moved
	size int64
}

// NewIncoming starts one.
func (s *Spool) NewIncoming() (*Incoming, error) {
	path := s.newIncomingPath()
	file, err := s.fs.Create(path, 0o600)
	if err != nil {
		return nil, err
	}
	return &Incoming{host: s, file: newBodyFile(file), path: path}, nil
}

func (in *Incoming) Write(p []byte) (int, error) {
	if in.file == nil {
		return 0, errFinished
	}
	n := int64(len(p))
	if err := in.host.copySpace.take(n, n); err != nil {
		return 0, errNoRoomForCopies
	}
	in.size += n
	return len(p), in.file.append(p)
}

var errNoRoomForCopies = errors.New("it has no room for more copies")

// Sync makes the contents durable and final. It closes the file, or else an idle connection would keep a deleted body on the disk.
func (in *Incoming) Sync() error {
	file := in.file
	if file == nil {
		return errFinished
	}
	in.file = nil
	return cmp.Or(file.out.Flush(), file.Sync(), file.Close())
}

// moveTo hands the file over to a copy, which must then count it.
func (in *Incoming) moveTo(path string) (size int64, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.path == "" {
		return 0, errFinished
	}
	if err := in.host.fs.Rename(in.path, path); err != nil {
		return 0, err
	}
	in.path = ""
	in.host.copySpace.add(-in.size)
	return in.size, nil
}

// Close deletes the file, unless a copy has taken it.
func (in *Incoming) Close() {
	if in.file != nil {
		_ = in.file.Close()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.path != "" {
		_ = in.host.fs.Remove(in.path)
		in.host.copySpace.add(-in.size)
		in.path = ""
	}
}
