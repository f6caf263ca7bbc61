// Package disk is the file layer under the spool and delivery. It is an interface so that tests can cut the power.
package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
)

// FS is a file system. Nothing is durable until it is synced: contents by File.Sync, names by SyncDir.
type FS interface {
	// Create opens an empty file for reading and writing, replacing the contents of one that is there.
	Create(path string, mode fs.FileMode) (File, error)
	// Open opens an existing file for reading and writing.
	Open(path string) (File, error)
	Rename(from, to string) error
	Link(from, to string) error
	// Remove deletes a file or an empty directory.
	Remove(path string) error
	Size(path string) (int64, error)
	// List calls visit with each name in dir, in no order, without holding them all in memory.
	List(dir string, visit func(name string) error) error
	Mkdir(dir string, mode fs.FileMode) error
	SyncDir(dir string) error
	// Free returns the bytes that can still be written to the file system of dir.
	Free(dir string) (int64, error)
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// WriteEachAt writes the parts one after another from offset, in as few system calls as it can. It may change the
	// slice of them, and not their bytes.
	WriteEachAt(parts [][]byte, offset int64) error
	// Sync makes the contents and size durable. After a failure, a later success proves nothing about earlier writes.
	Sync() error
	Truncate(size int64) error
	// Allocate is a hint that the file will grow to size. It may extend the file with zeros.
	Allocate(size int64)
	// StartWriteback is a hint to start writing a range to the device, so that Sync has less to wait for.
	StartWriteback(offset, length int64)
}

// IsFull reports whether err means that the disk or a quota is used up.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// MakeDir creates dir and its missing parents. It returns once the name of dir is durable, whoever made it.
func MakeDir(fsys FS, dir string, mode fs.FileMode) error {
	parent := filepath.Dir(filepath.Clean(dir))
	err := fsys.Mkdir(dir, mode)
	if errors.Is(err, fs.ErrNotExist) && parent != filepath.Clean(dir) {
		if err = MakeDir(fsys, parent, mode); err == nil {
			err = fsys.Mkdir(dir, mode)
		}
	}
	existed := errors.Is(err, fs.ErrExist)
	if err != nil && !existed {
		return err
	}
	// A directory in a parent that we may not read was made by the operator.
	if err = fsys.SyncDir(parent); existed && errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

// ReadFile returns the contents of a small file.
func ReadFile(fsys FS, path string) ([]byte, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.NewSectionReader(f, 0, 1<<30))
}

// TempSuffix ends the name of a file that WriteFile has not finished.
const TempSuffix = ".tmp"

// WriteFile durably replaces path with data, mode 0600. Only one caller at a time may write a given path.
func WriteFile(fsys FS, path string, data []byte) error {
	err := WriteSynced(fsys, path+TempSuffix, 0o600, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if err != nil {
		return err
	}
	return Publish(fsys, path+TempSuffix, path)
}

// WriteSynced creates path, has fill write it, and syncs its contents. On failure it removes the file.
func WriteSynced(fsys FS, path string, mode fs.FileMode, fill func(io.Writer) error) error {
	f, err := fsys.Create(path, mode)
	if err != nil {
		return err
	}
	if err = fill(&Appender{File: f}); err == nil {
		err = f.Sync()
	}
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		_ = fsys.Remove(path)
	}
	return err
}

// Publish gives a synced temporary file its durable name. If the rename fails it removes the file.
func Publish(fsys FS, temp, path string) error {
	if err := fsys.Rename(temp, path); err != nil {
		_ = fsys.Remove(temp)
		return err
	}
	if err := fsys.SyncDir(filepath.Dir(path)); err != nil {
		return fmt.Errorf("sync the directory of %s: %w", path, err)
	}
	return nil
}

const writebackStep = 4 << 20

// Appender writes a file from its start, and keeps the device busy while it does.
type Appender struct {
	File             File
	written, started int64
}

func (a *Appender) Write(p []byte) (int, error) {
	n, err := a.File.WriteAt(p, a.written)
	a.written += int64(n)
	// Whole steps only: writing to a page that is on its way to the device would wait for it.
	if whole := a.written - a.written%writebackStep; whole > a.started {
		a.File.StartWriteback(a.started, whole-a.started)
		a.started = whole
	}
	return n, err
}
