package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"feedgate/internal/durable"
)

// OS is the real file system.
type OS struct{}

type osFile struct{ *os.File }

func open(path string, flag int, mode fs.FileMode) (File, error) {
	f, err := os.OpenFile(path, flag, mode)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (OS) Create(path string, mode fs.FileMode) (File, error) {
	return open(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, mode)
}

// Open falls back to reading only, so that a backlog can be delivered from a disk that has turned read-only.
func (OS) Open(path string) (File, error) {
	f, err := open(path, os.O_RDWR, 0)
	if errors.Is(err, unix.EROFS) {
		return open(path, os.O_RDONLY, 0)
	}
	return f, err
}

func (OS) Rename(from, to string) error             { return os.Rename(from, to) }
func (OS) Link(from, to string) error               { return os.Link(from, to) }
func (OS) Remove(path string) error                 { return os.Remove(path) }
func (OS) Mkdir(dir string, mode fs.FileMode) error { return os.Mkdir(dir, mode) }
func (OS) SyncDir(dir string) error                 { return durable.SyncDir(dir) }

func (OS) Size(path string) (int64, error) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (OS) List(dir string, visit func(name string) error) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	for {
		names, err := d.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, name := range names {
			if err := visit(name); err != nil {
				return err
			}
		}
	}
}

func (OS) Free(dir string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(stat.Bavail * blockSize(&stat)), nil
}
