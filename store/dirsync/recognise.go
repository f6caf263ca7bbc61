package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"feedgate/internal/durable"
)

var (
	errSettling   = errors.New("it was replaced, restored or lost its marker; it is read again once it has been left alone")
	errEmptyMount = errors.New("it is read-only and empty, which is not taken as a deletion; check that its volume is mounted")
	errMoved      = errors.New("it changed while it was being read")
)

// verdict is what a listing says about the directory.
type verdict int

const (
	known    verdict = iota
	unmarked         // the same directory, less its marker
	stranger         // another directory, or an older copy
)

// createDir makes a missing directory at start-up. Once there is a record, a missing parent suggests a volume that
// has yet to be mounted, so that is reported and waited for.
func (s *Syncer) createDir(firstStart bool) error {
	if _, err := os.Lstat(s.path); !errors.Is(err, fs.ErrNotExist) || s.config.ReadOnly || s.journal.ReadOnly {
		return nil
	}
	if _, err := os.Stat(filepath.Dir(s.path)); err != nil && !firstStart {
		return nil
	}
	if err := durable.MkdirAll(s.path, 0o700); err != nil && firstStart {
		return fmt.Errorf("create the identities directory: %w", err)
	}
	return nil
}

// familiar is the cheap check, without a listing, that the directory is as the last pass left it.
func (s *Syncer) familiar(d *dir) bool {
	return d.id == s.dirID && (s.journal.ReadOnly || d.has(s.journal.Marker.name()))
}

// recognise makes the record fit the directory, or says why the directory must not be read yet.
func (s *Syncer) recognise(d *dir, listing []string, now time.Time) error {
	readOnly, target := s.config.ReadOnly || d.readOnly(), d.target()
	if !d.stillAtPath() { // or target may be another directory's
		return errMoved
	}
	v, err := s.judge(d, listing, readOnly)
	if err != nil {
		return err
	}
	if s.started && (v != known || s.settling.active()) && !s.settled(d, now) {
		return errSettling
	}
	switch v {
	case unmarked:
		err = s.plantMarker(d)
	case stranger:
		err = s.adopt(d, listing, readOnly)
	}
	if err == nil {
		s.dirID, s.target, s.settling = d.id, target, unrest{}
	}
	return err
}

func (s *Syncer) judge(d *dir, listing []string, readOnly bool) (verdict, error) {
	replaced := s.dirID != dirID{} && d.id != s.dirID
	if readOnly && s.journal.ReadOnly {
		if d.id != s.dirID && s.holdsFiles() && !slices.ContainsFunc(listing, s.store.Loadable) {
			return known, errEmptyMount
		}
		// A link that is swapped, anywhere in the path, publishes the directory's next version.
		if info, err := os.Lstat(s.path); !replaced || err == nil && info.Mode()&fs.ModeSymlink != 0 || d.target() != s.target {
			return known, nil
		}
	}
	if readOnly {
		return stranger, nil
	}
	var markers []marker
	for _, name := range listing {
		if isMarker(name) {
			m, err := parseMarker(name)
			if err != nil {
				return stranger, err
			}
			markers = append(markers, m)
		}
	}
	ours := &s.journal.Marker
	switch {
	case replaced || ours.ID == "":
		return stranger, nil
	case len(markers) == 0 && d.id == s.dirID:
		return unmarked, nil
	case len(markers) == 1 && markers[0].ID == ours.ID && markers[0].Generation >= ours.Generation:
		*ours = markers[0] // it is ahead after a crash between the rename and the save
		return known, nil
	default:
		return stranger, nil
	}
}

func (s *Syncer) holdsFiles() bool {
	for _, r := range s.journal.records {
		if r.held() {
			return true
		}
	}
	return false
}

// settled reports whether the directory has been left alone for long enough.
func (s *Syncer) settled(d *dir, now time.Time) bool {
	if at, _, _ := d.stat("."); !s.settling.active() || at != s.dirStamp {
		s.dirStamp = at
		s.settling.disturb(now)
	}
	return s.settling.over(now, s.config.SettleTime.Std())
}

// adopt starts afresh with a directory that the record does not describe. Only deletions are remembered.
func (s *Syncer) adopt(d *dir, listing []string, readOnly bool) error {
	if s.journal.size() > 0 {
		s.logger.Warn("the identities directory is new, restored or remounted; nothing is revoked, and the cluster's files take precedence",
			"dir", s.path, "readOnly", readOnly)
	}
	for name, r := range s.journal.records {
		if r.Stale = true; !r.Deleted {
			r = record{Held: readOnly && s.journal.ReadOnly && r.held()} // or a removal would be dropped in silence
		}
		r.Write = write{}
		s.journal.set(name, r)
	}
	s.journal.forgetAbsences()
	s.backlog.owed = true
	s.journal.header = header{ID: s.journal.ID, ReadOnly: readOnly, Adopting: true}
	s.caughtUp = false
	s.cancel(catchUpKey) // one that began earlier says nothing about now
	clear(s.files)
	if err := s.journal.save(); err != nil || readOnly {
		return err
	}
	for _, name := range listing {
		if isMarker(name) {
			if err := d.remove(name); err != nil {
				return fmt.Errorf("cannot remove the old marker %q: %w", name, err)
			}
		}
	}
	s.journal.Marker = marker{ID: randomID(12), Generation: 1}
	if err := s.plantMarker(d); err != nil {
		s.journal.Marker = marker{}
		return err
	}
	return s.journal.save()
}
