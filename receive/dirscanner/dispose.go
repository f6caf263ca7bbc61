package dirscanner

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"feedgate/internal/durable"
)

// sidecars are the files that Stroom-Proxy keeps beside a zip.
var sidecars = []string{".meta", ".entries"}

// remove takes the zip first, since without its meta file it would be another zip.
func remove(zip string) error {
	if err := os.Remove(zip); err != nil {
		return err
	}
	if err := durable.SyncDir(filepath.Dir(zip)); err != nil {
		return err
	}
	for _, extension := range sidecars {
		_ = os.Remove(sidecar(zip, extension)) // there may be none
	}
	return nil
}

// moveAside puts a zip and its sidecars in a new folder, with the cause.
func moveAside(zip, failures string, cause error) error {
	if err := durable.MkdirAll(failures, 0o750); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(failures, time.Now().UTC().Format("20060102T150405Z_"))
	if err != nil {
		return err
	}
	err = durable.WriteFile(filepath.Join(dir, "error.txt"), []byte(zip+"\n"+cause.Error()+"\n"))
	for _, path := range []string{zip, sidecar(zip, sidecars[0]), sidecar(zip, sidecars[1])} {
		if info, missing := os.Lstat(path); err == nil && missing == nil && info.Mode().IsRegular() {
			err = duplicate(path, filepath.Join(dir, filepath.Base(path)), info.Mode().Perm())
		}
	}
	if err = errors.Join(err, durable.SyncDir(dir), durable.SyncDir(failures)); err != nil {
		_ = os.RemoveAll(dir)
		return err
	}
	return remove(zip)
}

// duplicate links if it can, and otherwise copies and syncs.
func duplicate(from, to string, mode fs.FileMode) error {
	if os.Link(from, to) == nil {
		return nil
	}
	source, err := os.OpenFile(from, os.O_RDONLY|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Sync(), target.Close())
}
