// Package check validates identity and settings files without a node, and says what each would mean.
package check

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"feedgate/admin/termtext"
	"feedgate/fsm"
	"feedgate/node/config"
	"feedgate/store/identity"
)

// stdin is how standard input is named, in the arguments and in the report.
const stdin = "-"

type checker struct {
	out             io.Writer
	settings        config.Config // the latest that were given, by which the files after them are read
	together        *identity.View
	checked, failed int
}

// Files reports on each file, and on each directory's, and returns an error if any would be refused or has an entry that
// would be skipped. It then warns of what the files and settings do only together.
func Files(out io.Writer, in io.Reader, paths []string, settings config.Config) error {
	c := checker{out: out, settings: settings, together: identity.EmptyView()}
	for _, path := range paths {
		if info, err := os.Stat(path); path == stdin {
			data, err := read(in)
			c.file(path, data, err, true)
		} else if err == nil && info.IsDir() {
			c.directory(path)
		} else {
			data, err := ReadFile(path)
			c.file(path, data, err, true)
		}
	}
	for _, warning := range c.settings.Messaging.Argo.Warnings(c.together) {
		termtext.Linef(out, "Warning: with these files alone, %s", warning)
	}
	if c.failed > 0 {
		return fmt.Errorf("%d of %d files have faults", c.failed, c.checked)
	}
	return nil
}

// directory reads what a node would load from it, and the settings that its names show.
func (c *checker) directory(dir string) {
	entries, err := os.ReadDir(dir)
	before := c.checked
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if info, err := os.Stat(path); strings.HasPrefix(entry.Name(), ".") {
			continue
		} else if err == nil && info.IsDir() || !identity.Loadable(entry.Name()) && !isYAML(path) {
			termtext.Linef(c.out, "%s: a node would ignore it", path)
			continue
		}
		data, err := ReadFile(path)
		c.file(path, data, err, false)
	}
	if err != nil {
		c.file(dir, nil, errors.Unwrap(err), false)
	} else if c.checked == before {
		termtext.Linef(c.out, "%s: there is no file that a node would load", dir)
	}
}

func isYAML(path string) bool {
	extension := strings.ToLower(filepath.Ext(path))
	return extension == ".yml" || extension == ".yaml"
}

// file takes the error of reading data. With anyName, a file of no other kind may be settings under any name.
func (c *checker) file(label string, data []byte, err error, anyName bool) {
	var file *identity.File
	if err == nil && !isYAML(label) {
		if file, err = c.parse(filepath.Base(label), data); err != nil && anyName && config.Resembles(data) {
			err = nil
		}
	}
	switch {
	case err != nil:
		err = fmt.Errorf("%s: %w", label, err)
	case file != nil:
		err = c.identityFile(label, file)
	default:
		err = c.settingsFile(label, data)
	}
	if c.checked++; err != nil {
		c.failed++
		fmt.Fprintln(c.out, termtext.EscapeLines(err.Error()))
	}
}

func (c *checker) warn(warnings []string) {
	for _, warning := range warnings {
		termtext.Linef(c.out, "  warning: %s", warning)
	}
}

// ReadFile reads a file of a size that can be replicated. Its errors do not name the path.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	return read(file)
}

func read(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, fsm.MaxFileSize+1))
	if len(data) > fsm.MaxFileSize {
		return nil, fmt.Errorf("it is larger than %d MiB; split it", fsm.MaxFileSize>>20)
	}
	return data, err
}
