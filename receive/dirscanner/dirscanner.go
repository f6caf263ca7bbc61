// Package dirscanner takes in the zips that are put into directories. A zip is removed only once it is synced.
package dirscanner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/internal/pause"
	"feedgate/internal/textfile"
	"feedgate/internal/units"
	"feedgate/receive"
)

const (
	// settleTime is how long a zip and its meta file must have been left alone.
	settleTime = time.Second
	// writingTime is how long a zip that is cut off may be left alone, and still be on its way.
	writingTime = time.Minute
	// mostStuck bounds the zips that can be neither removed nor moved, and so must be remembered.
	mostStuck   = 10_000
	codeCorrupt = 400
)

// Config is the dirScanner section.
type Config struct {
	Enabled    bool           `yaml:"enabled" help:"false is the same as leaving dirs out."`
	Dirs       []string       `yaml:"dirs" path:"dir" help:"Directories whose Stroom zips are taken in and removed, subdirectories too. Whoever can write there can send as anyone."`
	FailureDir string         `yaml:"failureDir" path:"dir" default:"the first of dirs, with _failed after it" help:"Where a zip that is refused for good is moved, beside a text that gives the cause."`
	Frequency  units.Duration `yaml:"scanFrequency" help:"The rest between two scans."`
}

// DefaultConfig scans nothing.
func DefaultConfig() Config { return Config{Enabled: true, Frequency: units.Duration(time.Minute)} }

// On reports whether there is anything to scan.
func (c Config) On() bool { return c.Enabled && len(c.Dirs) > 0 }

// Failures returns the failure directory of settings that are on.
func (c Config) Failures() string {
	if c.FailureDir != "" {
		return c.FailureDir
	}
	first, _ := filepath.Abs(c.Dirs[0])
	return first + "_failed"
}

// Scanner runs in one goroutine.
type Scanner struct {
	Config Config
	// Store is receive.Receiver's StoreZip.
	Store  func(p *auth.Principal, claims meta.Map, zip io.Reader) (receiptID string, err error)
	Logger *slog.Logger

	problem   atomic.Pointer[string]
	stuck     map[string]fs.FileInfo // by path: they are dealt with, and still there
	seen      map[string]fs.FileInfo // those of stuck that this scan has met
	fault     error
	unsettled bool // a zip is worth another look soon
	began     time.Time
}

// Problem says what the last scan could not do, or is "".
func (s *Scanner) Problem() string {
	if problem := s.problem.Load(); problem != nil {
		return *problem
	}
	return ""
}

// Run scans until ctx ends.
func (s *Scanner) Run(ctx context.Context) error {
	s.began = time.Now()
	for _, dir := range s.Config.Dirs {
		_ = os.MkdirAll(dir, 0o750) // a scan reports it
	}
	for wait := time.Duration(0); pause.For(ctx, wait, nil); {
		s.scan(ctx)
		if wait = s.Config.Frequency.Std(); s.unsettled {
			wait = min(wait, settleTime)
		}
	}
	return nil
}

func (s *Scanner) scan(ctx context.Context) {
	s.seen, s.fault, s.unsettled = map[string]fs.FileInfo{}, nil, false
	for _, dir := range s.Config.Dirs {
		root := dir + string(filepath.Separator) // which follows dir if it is a link
		_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			switch hidden := path != root && err == nil && strings.HasPrefix(entry.Name(), "."); {
			case ctx.Err() != nil:
				return filepath.SkipAll
			case err != nil:
				s.fault = err
			case hidden && entry.IsDir():
				return filepath.SkipDir
			case !hidden && entry.Type().IsRegular() && strings.EqualFold(filepath.Ext(path), ".zip"):
				if err := s.take(ctx, path); err != nil && !errors.Is(err, fs.ErrNotExist) && ctx.Err() == nil {
					s.fault = fmt.Errorf("%s: %w", path, err)
				}
			}
			return nil
		})
	}
	problem := ""
	if s.stuck = s.seen; s.fault != nil {
		if problem = "dirScanner: " + s.fault.Error(); problem != s.Problem() {
			s.Logger.Warn("dirScanner cannot take everything in", "err", s.fault)
		}
	}
	s.problem.Store(&problem)
}

// take leaves alone a zip that is being written, or that another node which shares the directory is taking.
func (s *Scanner) take(ctx context.Context, path string) error {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		return nil
	}
	before, err := file.Stat()
	switch {
	case err != nil || !before.Mode().IsRegular() || !unchanged(path, before):
		return err
	case s.stuck[path] != nil && unchanged(path, s.stuck[path]):
		s.seen[path] = before
		return errors.New("it is dealt with, and can be neither removed nor moved; after a restart it is taken again")
	case len(s.stuck) >= mostStuck || len(s.seen) >= mostStuck:
		return errors.New("too many zips can be neither removed nor moved")
	case time.Since(lastChange(path, before)).Abs() < settleTime:
		s.unsettled = true
		return nil
	}
	metaBefore, _ := os.Lstat(sidecar(path, ".meta")) // nil if there is none
	id, err := s.store(ctx, path, file, before.Size())
	refusal, refused := errors.AsType[*auth.Refusal](err)
	switch {
	case !unchanged(path, before) || !unchanged(sidecar(path, ".meta"), metaBefore): // what it has become is taken as well
		return nil
	case err == nil:
		s.Logger.Debug("a zip was taken in", "file", path, "receiptId", id)
		err = remove(path)
	case !refused || refusal.HTTPStatus >= http.StatusInternalServerError && refusal.StroomCode != codeCorrupt:
		s.unsettled = s.unsettled || refused && refusal.HTTPStatus == http.StatusServiceUnavailable && time.Since(s.began) < writingTime
		return err
	case refusal.StroomCode == codeCorrupt && time.Since(lastChange(path, before)).Abs() < writingTime:
		return nil
	default:
		s.Logger.Warn("a zip is refused, and moved to dirScanner.failureDir", "file", path, "err", err)
		err = moveAside(path, s.Config.Failures(), refusal)
	}
	if err != nil {
		s.seen[path] = before
	}
	return err
}

// unchanged takes nil for a file that was not there.
func unchanged(path string, before fs.FileInfo) bool {
	now, err := os.Lstat(path)
	if before == nil {
		return err != nil
	}
	return err == nil && os.SameFile(now, before) && now.Size() == before.Size() && now.ModTime().Equal(before.ModTime())
}

func lastChange(path string, zip fs.FileInfo) time.Time {
	if beside, err := os.Lstat(sidecar(path, ".meta")); err == nil && beside.ModTime().After(zip.ModTime()) {
		return beside.ModTime()
	}
	return zip.ModTime()
}

func sidecar(zip, extension string) string {
	return strings.TrimSuffix(zip, filepath.Ext(zip)) + extension
}

func corrupt(format string, args ...any) error {
	return &auth.Refusal{HTTPStatus: http.StatusInternalServerError, StroomCode: codeCorrupt, Reason: fmt.Sprintf(format, args...)}
}

func (s *Scanner) store(ctx context.Context, path string, zip io.Reader, size int64) (receiptID string, err error) {
	if size == 0 { // which a sender would get a 200 for
		return "", corrupt("the file is empty")
	}
	var claims meta.Map
	if info, err := os.Lstat(sidecar(path, ".meta")); err == nil && !info.Mode().IsRegular() {
		return "", corrupt("its meta file is not a plain file")
	} else if err == nil {
		text, err := textfile.Read(sidecar(path, ".meta"), 1<<20)
		if errors.Is(err, fs.ErrPermission) {
			return "", err
		} else if err == nil {
			claims, err = meta.Parse([]byte(text))
		}
		if err != nil {
			return "", corrupt("its meta file cannot be used: %v", err)
		}
	}
	return s.Store(&auth.Principal{Scheme: receive.SchemeDirectory, User: "dirScanner"}, claims, untilDone{ctx, zip})
}

// untilDone keeps a large zip from holding up a stop.
type untilDone struct {
	ctx context.Context
	io.Reader
}

func (u untilDone) Read(p []byte) (int, error) {
	if err := u.ctx.Err(); err != nil {
		return 0, auth.Later(http.StatusServiceUnavailable, 0, "this node is stopping")
	}
	n, err := u.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) { // or it would pass for a zip that is cut off
		err = auth.Later(http.StatusServiceUnavailable, 0, "%v", err)
	}
	return n, err
}
