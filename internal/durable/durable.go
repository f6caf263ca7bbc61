// Package durable writes files so that after a power cut they are either whole or absent.
package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// WriteFile replaces path with data, mode 0600, and returns once both the file and its name are on disk.
// The temporary file is hidden, so a watcher of the directory never sees a part.
func WriteFile(path string, data []byte) error { return writeFile(path, data, false) }

// WriteFileForOwner is WriteFile, but root gives the file to the directory's owner, who could otherwise not read it.
func WriteFileForOwner(path string, data []byte) error { return writeFile(path, data, true) }

// OtherOwner returns the owner of path, if this process is root and the owner is not.
func OtherOwner(path string) (uid, gid int, other bool) {
	var info syscall.Stat_t
	if os.Geteuid() != 0 || syscall.Stat(path, &info) != nil {
		return 0, 0, false
	}
	return int(info.Uid), int(info.Gid), info.Uid != 0
}

func writeFile(path string, data []byte, forOwner bool) error {
	dir := filepath.Dir(path)
	tmp, err := os.CreateTemp(dir, ".tmp-*")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	_, err = tmp.Write(data)
	if uid, gid, other := OtherOwner(dir); err == nil && forOwner && other {
		err = tmp.Chown(uid, gid)
	}
	if err == nil {
		err = tmp.Sync()
	}
	if err = errors.Join(err, tmp.Close()); err == nil {
		err = os.Rename(tmp.Name(), path)
	}
	if err != nil {
		_ = os.Remove(tmp.Name())
		return fmt.Errorf("write %s: %w", path, err)
	}
	return SyncDir(dir)
}

// SyncDir makes the creations, renames and removals in dir durable.
func SyncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// MkdirAll creates dir and its missing parents, and makes each new name durable.
func MkdirAll(dir string, mode fs.FileMode) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if parent != filepath.Clean(dir) {
		if err := MkdirAll(parent, mode); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, mode); err != nil {
		return err
	}
	return SyncDir(parent)
}
