package receipts

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const (
	// A file is named by when it was begun, and once it is closed also by the ticks that it holds.
	openName    = "%013d.v1"
	closedName  = openName + "-%d-%d"
	longestLine = 16 << 20
	oldestOpen  = 6 * time.Hour // files are deleted whole, so this is how much longer a record may be kept
)

// files is a directory of records, bounded by size and age. Records are not synced: a power cut may lose the last.
type files struct {
	dir     string
	maxSize int64
	keepFor time.Duration

	mu   sync.Mutex
	all  []file   // oldest first
	open *os.File // the last of all, or nil
}

type file struct {
	begun, least, greatest int64
	size                   int64
	written                time.Time
	closed                 bool
}

func (f file) name() string {
	if f.closed {
		return fmt.Sprintf(closedName, f.begun, f.least, f.greatest)
	}
	return fmt.Sprintf(openName, f.begun)
}

func openFiles(dir string, maxSize int64, keepFor time.Duration) (*files, error) {
	fs := &files{dir: dir, maxSize: maxSize, keepFor: keepFor}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		var f file
		n, _ := fmt.Sscanf(entry.Name(), closedName, &f.begun, &f.least, &f.greatest)
		info, err := entry.Info()
		if f.closed = n == 3; err != nil || f.name() != entry.Name() {
			continue
		}
		if f.size, f.written = info.Size(), info.ModTime(); !f.closed { // a crash left it so
			f.least = math.MaxInt64
			_ = eachLine(filepath.Join(dir, f.name()), func(line []byte) {
				if least, greatest, _, ok := rangeOf(line); ok {
					f.least, f.greatest = min(f.least, least), max(f.greatest, greatest)
				}
			})
			fs.rename(&f)
		}
		fs.all = append(fs.all, f)
	}
	return fs, nil
}

// rename names a file by its ticks. If that fails, the next start reads it again.
func (fs *files) rename(f *file) {
	closed := *f
	closed.closed = true
	if os.Rename(filepath.Join(fs.dir, f.name()), filepath.Join(fs.dir, closed.name())) == nil {
		*f = closed
	}
}

func eachLine(path string, visit func([]byte)) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	lines.Buffer(make([]byte, 64<<10), longestLine)
	for lines.Scan() {
		visit(lines.Bytes())
	}
	return lines.Err()
}

func (fs *files) append(e Event, ids Set) error {
	var text []byte
	least, greatest := int64(math.MaxInt64), int64(0)
	for _, r := range ids.runs {
		var from, to int64
		text, from, to = appendRecord(text, e, r)
		least, greatest = min(least, from), max(greatest, to)
	}
	if text == nil {
		return nil
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if err := fs.begin(); err != nil {
		return err
	}
	f := &fs.all[len(fs.all)-1]
	n, err := fs.open.Write(text)
	f.size, f.written, f.least, f.greatest = f.size+int64(n), time.Now(), min(f.least, least), max(f.greatest, greatest)
	if err != nil || f.size >= min(16<<20, fs.maxSize/16) { // no record may follow a torn one
		fs.closeLocked()
		fs.trimLocked()
	}
	return err
}

func (fs *files) begin() (err error) {
	if fs.open != nil {
		return nil
	}
	f := file{begun: time.Now().UnixMilli(), least: math.MaxInt64}
	if len(fs.all) > 0 {
		f.begun = max(f.begun, fs.all[len(fs.all)-1].begun+1)
	}
	if err := os.MkdirAll(fs.dir, 0o700); err != nil {
		return err
	}
	if fs.open, err = os.OpenFile(filepath.Join(fs.dir, f.name()), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600); err == nil {
		fs.all = append(fs.all, f)
	}
	return err
}

func (fs *files) close() {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.closeLocked()
}

func (fs *files) closeLocked() {
	if fs.open != nil {
		_ = fs.open.Close()
		fs.open = nil
		fs.rename(&fs.all[len(fs.all)-1])
	}
}

func (fs *files) trim() {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.open != nil && time.Since(time.UnixMilli(fs.all[len(fs.all)-1].begun)) > min(oldestOpen, fs.keepFor) {
		fs.closeLocked()
	}
	fs.trimLocked()
}

// trimLocked leaves room for the file that is open, or is next to be.
func (fs *files) trimLocked() {
	size := fs.maxSize / 16
	for _, f := range fs.all {
		size += f.size
	}
	for len(fs.all) > 0 && (fs.open == nil || len(fs.all) > 1) && (size > fs.maxSize || time.Since(fs.all[0].written) > fs.keepFor) {
		_ = os.Remove(filepath.Join(fs.dir, fs.all[0].name()))
		size, fs.all = size-fs.all[0].size, fs.all[1:]
	}
}

// lastWrite returns when the newest record was written, or zero.
func (fs *files) lastWrite() (at time.Time) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if len(fs.all) > 0 {
		at = fs.all[len(fs.all)-1].written
	}
	return at
}

func (fs *files) find(id ID) (found []Found, err error) {
	for after := int64(-1); ; {
		fs.mu.Lock()
		i := slices.IndexFunc(fs.all, func(f file) bool { return f.begun > after && f.least <= id.tick && id.tick <= f.greatest })
		var f file
		if i >= 0 {
			f = fs.all[i]
		}
		fs.mu.Unlock()
		if i < 0 {
			return found, nil
		}
		err := eachLine(filepath.Join(fs.dir, f.name()), func(line []byte) {
			if event, ok := match(line, id); ok {
				found = append(found, event)
			}
		})
		if errors.Is(err, os.ErrNotExist) && !f.closed && !fs.has(f.name()) { // it has just been closed, and renamed
			continue
		} else if err != nil && !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
		after = f.begun
	}
}

func (fs *files) has(name string) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return slices.ContainsFunc(fs.all, func(f file) bool { return f.name() == name })
}
