package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"feedgate/fsm"
	"feedgate/internal/durable"
	"feedgate/internal/textfile"
)

// Clear does for an operator what would otherwise need a shell on this node. It replaces a text of this name that cannot
// be loaded with the cluster's version, or removes it if there is none, and with copies it removes the name's conflict
// copies. It never touches a text that loads. It may be called from any goroutine, and returns the entries that it changed.
func (s *Syncer) Clear(name string, copies bool) (cleared []string, err error) {
	status := s.Status()
	for _, file := range status.Files {
		if file.Name != name || file.State != Failed && (!copies || len(file.SetAside) == 0) {
			continue
		} else if status.ReadOnly {
			return nil, fmt.Errorf("its directory is read-only; change %s where the directory comes from", name)
		}
		if file.State == Failed {
			if broken, fault := s.isBroken(name); fault != nil {
				return nil, fmt.Errorf("its text may be good, and is left as it is: %w", fault)
			} else if broken {
				cleared, err = append(cleared, name), s.replaceBroken(name)
			}
		}
		for _, aside := range file.SetAside {
			if copies {
				cleared, err = append(cleared, aside), errors.Join(err, os.Remove(filepath.Join(s.path, aside)))
			}
		}
	}
	return cleared, err
}

// isBroken looks again, since the file may have been mended after the last comparison. It fails if it cannot tell.
func (s *Syncer) isBroken(name string) (bool, error) {
	path := filepath.Join(s.path, name)
	if _, err := os.Lstat(path); err != nil || !s.store.Loadable(name) {
		return false, nil
	}
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && (!info.Mode().IsRegular() || info.Size() > fsm.MaxFileSize) {
		return true, nil // a dangling link, a FIFO, or too large ever to load
	}
	data, err := textfile.ReadRaw(path, fsm.MaxFileSize)
	return err == nil && s.store.Validate(name, fsm.Hash(data), data) != nil, err
}

// replaceBroken never leaves the name absent while the cluster has it, which would count as a revocation.
func (s *Syncer) replaceBroken(name string) error {
	if e := s.store.State().File(name); e != nil && !e.Deleted {
		return durable.WriteFile(filepath.Join(s.path, name), e.Data)
	}
	return os.Remove(filepath.Join(s.path, name))
}
