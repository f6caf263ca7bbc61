package receive

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

func openLogFile(c LogConfig, dataDir string) (io.WriteCloser, error) {
	if c.Path == "-" {
		return keptOpen{os.Stdout}, nil
	}
	c.Path = cmp.Or(c.Path, filepath.Join(dataDir, "logs", "receive.log"))
	f := &rotatingFile{config: c}
	return f, f.open()
}

type keptOpen struct{ io.Writer }

func (keptOpen) Close() error { return nil }

// rotatingFile appends to a file, and renames it to .1, .2 and so on as it fills. It also follows a file that
// something else has moved or removed.
type rotatingFile struct {
	config LogConfig
	file   *os.File // nil after a failure to open
	opened fs.FileInfo
}

func (f *rotatingFile) open() error {
	_ = f.Close()
	if err := os.MkdirAll(filepath.Dir(f.config.Path), 0o750); err != nil {
		return err
	}
	file, err := os.OpenFile(f.config.Path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	f.file = file
	f.opened, err = file.Stat()
	return err
}

func (f *rotatingFile) Write(p []byte) (int, error) {
	info, err := os.Stat(f.config.Path)
	current := err == nil && f.file != nil && os.SameFile(info, f.opened)
	if current && info.Mode().IsRegular() && info.Size() > 0 && info.Size()+int64(len(p)) > int64(f.config.MaxSize) {
		if err := f.rotate(); err != nil {
			return 0, err
		}
		current = false
	}
	if !current {
		if err := f.open(); err != nil {
			return 0, err
		}
	}
	return f.file.Write(p)
}

func (f *rotatingFile) rotate() error {
	name := func(age int) string { return f.config.Path + "." + strconv.Itoa(age) }
	for age := f.config.MaxFiles - 1; age >= 1; age-- {
		if err := os.Rename(name(age), name(age+1)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return os.Rename(f.config.Path, name(1))
}

func (f *rotatingFile) Close() error {
	file := f.file
	if f.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
