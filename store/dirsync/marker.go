package dirsync

import (
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/fsm"
)

const (
	markerPrefix = ".feedgate-marker."
	markerFormat = 1
	markerText   = "feedgate knows this directory by the name of this file. Leave it here, and include it in backups.\n"
)

// marker identifies a directory at one stage of its life. It is all in the marker file's name: advancing it is one
// rename, which fails if the marker has gone, and a restored marker lands beside the current one, where it is seen.
type marker struct {
	ID         string `json:"id"`
	Generation uint64 `json:"generation"`
}

func randomID(length int) string { return strings.ToLower(rand.Text()[:length]) }

func (m marker) name() string {
	return fmt.Sprintf("%s%d.%s.%d", markerPrefix, markerFormat, m.ID, m.Generation)
}

func isMarker(name string) bool { return strings.HasPrefix(name, markerPrefix) }

// parseMarker returns the zero marker for a name that it cannot read.
func parseMarker(name string) (marker, error) {
	parts := strings.Split(strings.TrimPrefix(name, markerPrefix), ".")
	if format, _ := strconv.Atoi(parts[0]); format > markerFormat {
		return marker{}, fmt.Errorf("its marker %q has format %d: %w", name, format, fsm.ErrNewerFormat)
	}
	if len(parts) != 3 {
		return marker{}, nil
	}
	generation, _ := strconv.ParseUint(parts[2], 10, 64)
	return marker{ID: parts[1], Generation: generation}, nil
}

// plantMarker gives a directory that has none the marker in the record.
func (s *Syncer) plantMarker(d *dir) error {
	if err := d.create(s.journal.Marker.name(), []byte(markerText), time.Time{}); err != nil {
		return fmt.Errorf("cannot write its marker: %w", err)
	}
	return d.flush()
}

// advanceMarker dates every earlier copy of the directory. The record follows with its next save.
func (s *Syncer) advanceMarker(d *dir) error {
	next := s.journal.Marker
	next.Generation++
	if err := d.rename(s.journal.Marker.name(), next.name()); err != nil {
		return fmt.Errorf("cannot rename the marker in %s: %w", s.path, err)
	}
	s.journal.Marker, s.markerOwed = next, false
	return nil
}

// IsKnown reports whether a node has ever taken dir for its identities directory.
func IsKnown(dir string) bool {
	entries, _ := os.ReadDir(dir) // one that cannot be read shows no marker
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return isMarker(e.Name()) })
}
