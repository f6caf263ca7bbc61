package dirsync

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"feedgate/fsm"
)

var (
	errDangling   = errors.New("it is a link to nothing; repair the link, or remove it to delete the file")
	errDirectory  = errors.New("a subdirectory has its name; remove or rename that")
	errNotRegular = errors.New("it is not a regular file; replace it with one")
	errTooLarge   = fmt.Errorf("it is larger than %d MiB; split it into several files", fsm.MaxFileSize>>20)
	errChanging   = errors.New("it is still being written")
	errEmpty      = errors.New("it is empty; fill it, or remove it to delete the file")
)

// dir is the directory, held open for one pass. Names are resolved against it and not against its path, so a pass
// never works half in one directory and half in another. It is closed between passes, or it could not be unmounted.
type dir struct {
	file     *os.File
	fd       int
	id       dirID
	resolved string // see target
	sync     func(*os.File) error
}

// dirID tells directories apart. The birth time, where there is one, exposes a reused inode number.
type dirID struct {
	device, inode uint64
	born          int64
}

// stamp changes whenever a file does. No program can set the change time, so it exposes an edit that hides the rest.
type stamp struct {
	inode             uint64
	size              int64
	modified, changed unix.Timespec
}

func stampOf(st *unix.Stat_t) stamp { return stamp{st.Ino, st.Size, st.Mtim, st.Ctim} }

func openDir(path string, sync func(*os.File) error) (*dir, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	d := &dir{file: file, fd: int(file.Fd()), sync: sync}
	var st unix.Stat_t
	if err := unix.Fstat(d.fd, &st); err != nil {
		d.close()
		return nil, err
	}
	d.id = identify(d.fd, &st)
	return d, nil
}

func (d *dir) close() { _ = d.file.Close() }

func (d *dir) flush() error {
	if err := d.sync(d.file); err != nil {
		return fmt.Errorf("cannot sync %s: %w", d.file.Name(), cause(err))
	}
	return nil
}

// stillAtPath reports whether the path that d was opened by still leads to it.
func (d *dir) stillAtPath() bool {
	now, err := openDir(d.file.Name(), nil)
	if err != nil {
		return false
	}
	defer now.close()
	return now.id == d.id
}

// readOnly detects a read-only mount, a lack of permission, and a volume that Kubernetes or git-sync manages.
func (d *dir) readOnly() bool {
	err := unix.Faccessat(d.fd, ".", unix.W_OK, 0)
	return errors.Is(err, unix.EROFS) || errors.Is(err, fs.ErrPermission) || d.has("..data") || d.isCheckout()
}

// isCheckout reports whether a link leads into git-sync's folder of revisions. People keep worktrees of their own in a
// folder of that name too, and work in them directly.
func (d *dir) isCheckout() bool {
	const revisions = "/.worktrees/"
	return strings.Count(d.target(), revisions) > strings.Count(d.file.Name(), revisions)
}

// target returns the path without its links, as it was at the first call.
func (d *dir) target() string {
	if d.resolved == "" {
		d.resolved, _ = filepath.EvalSymlinks(d.file.Name()) // a path that has gone fails stillAtPath
	}
	return d.resolved
}

func (d *dir) list() ([]string, error) { return d.file.Readdirnames(-1) }

func (d *dir) has(name string) bool {
	var st unix.Stat_t
	return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil
}

// stat follows a link. Its error is fs.ErrNotExist only if nothing at all has the name.
func (d *dir) stat(name string) (s stamp, link bool, err error) {
	var st unix.Stat_t
	if err := unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return s, false, err
	}
	if link = st.Mode&unix.S_IFMT == unix.S_IFLNK; link {
		if err := unix.Fstatat(d.fd, name, &st, 0); errors.Is(err, fs.ErrNotExist) {
			return s, true, errDangling
		} else if err != nil {
			return s, true, err
		}
	}
	return stampOf(&st), link, usable(&st)
}

func usable(st *unix.Stat_t) error {
	switch kind := st.Mode & unix.S_IFMT; {
	case kind == unix.S_IFDIR:
		return errDirectory
	case kind != unix.S_IFREG:
		return errNotRegular
	case st.Size > fsm.MaxFileSize:
		return errTooLarge
	}
	return nil
}

func (d *dir) open(name string, flags int) (*os.File, error) {
	fd, err := unix.Openat(d.fd, name, flags|unix.O_CLOEXEC|unix.O_NOCTTY, 0o600)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// read returns a regular file's bytes, provided that they did not change meanwhile. It never blocks on a FIFO.
func (d *dir) read(name string) ([]byte, stamp, error) {
	file, err := d.open(name, unix.O_RDONLY|unix.O_NONBLOCK)
	if err != nil {
		return nil, stamp{}, err
	}
	defer file.Close()
	var before, after unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &before); err != nil {
		return nil, stamp{}, err
	}
	if err := usable(&before); err != nil {
		return nil, stamp{}, err
	}
	data := bytes.NewBuffer(make([]byte, 0, before.Size+bytes.MinRead))
	if _, err := data.ReadFrom(io.LimitReader(file, before.Size+1)); err != nil {
		return nil, stamp{}, cause(err)
	}
	if err := unix.Fstat(int(file.Fd()), &after); err != nil {
		return nil, stamp{}, err
	}
	if stampOf(&before) != stampOf(&after) || int64(data.Len()) != after.Size {
		return nil, stamp{}, errChanging
	}
	return data.Bytes(), stampOf(&after), nil
}

// hash returns the hash of a file's bytes, or "" if they cannot be read.
func (d *dir) hash(name string) string {
	data, _, err := d.read(name)
	if err != nil {
		return ""
	}
	return fsm.Hash(data)
}

// create writes and syncs a new file, mode 0600. A zero modTime means now. It leaves nothing behind on failure.
func (d *dir) create(name string, data []byte, modTime time.Time) error {
	file, err := d.open(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.Write(data)
	if err == nil && !modTime.IsZero() {
		at := unix.Timespec{Sec: modTime.Unix(), Nsec: int64(modTime.Nanosecond())}
		_ = unix.UtimesNanoAt(d.fd, name, []unix.Timespec{at, at}, 0) // some mounts refuse, and the bytes matter more
	}
	if err == nil {
		err = d.sync(file)
	}
	if err != nil {
		_ = d.remove(name)
	}
	return cause(err)
}

func (d *dir) remove(name string) error { return unix.Unlinkat(d.fd, name, 0) }

func (d *dir) rename(from, to string) error { return unix.Renameat(d.fd, from, d.fd, to) }

// renameNew renames, but fails with fs.ErrExist rather than replace anything.
func (d *dir) renameNew(from, to string) error {
	err := renameWith(d.fd, from, to, renameNoReplace)
	if !unsupported(err) {
		return err
	}
	if d.has(to) {
		return fs.ErrExist
	}
	return d.rename(from, to)
}

// swap gives staged's file the name, and leaves what had the name under staged, where it can be examined.
// A file system that cannot do that gets a plain rename.
func (d *dir) swap(staged, name string) error {
	err := renameWith(d.fd, staged, name, renameExchange)
	if !unsupported(err) {
		return err
	}
	return d.rename(staged, name)
}

func unsupported(err error) bool {
	return errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)
}
