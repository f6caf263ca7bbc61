package forward

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

const (
	// stateVersion covers all that is kept for a destination: its label, its checkpoint and its shelf.
	stateVersion = 1
	labelFile    = "destination.json"
)

var destinationID = regexp.MustCompile(`^[0-9a-f]{16}$`)

// label says whose a position and a shelf are. They are kept under an id, which stays when the name changes.
type label struct {
	Version int        `json:"version"`
	Name    string     `json:"name"`
	Address string     `json:"address"` // a digest, as a URL may be secret
	Removed bool       `json:"removed,omitempty"`
	Until   spool.Mark `json:"until,omitzero"` // the end of the spool at the removal
}

// roster matches the destinations in the settings with the state on disk.
type roster struct {
	spool  *spool.Spool
	fs     disk.FS
	dir    string
	logger *slog.Logger
	limits AggregatorConfig
	zipper *zipper
	labels map[string]label // by id; empty if unreadable
}

func (ro *roster) load() error {
	ro.labels = map[string]label{}
	for _, c := range ro.spool.Cursors() {
		if destinationID.MatchString(c.ID()) {
			ro.labels[c.ID()] = label{}
		}
	}
	if err := disk.MakeDir(ro.fs, ro.dir, 0o700); err != nil {
		return err
	}
	return ro.fs.List(ro.dir, func(id string) error {
		if !destinationID.MatchString(id) {
			return nil
		}
		path := filepath.Join(ro.dir, id, labelFile)
		data, err := disk.ReadFile(ro.fs, path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		var l label
		if err = json.Unmarshal(data, &l); l.Version > stateVersion {
			return spool.NewerFormat(path, l.Version, stateVersion)
		} else if err != nil {
			l = label{}
		}
		ro.labels[id] = l
		return nil
	})
}

// assign gives each target an id: that of its name, or else of its address, or else a new one.
func (ro *roster) assign(targets []target) map[string]target {
	byID, known := map[string]target{}, slices.Sorted(maps.Keys(ro.labels))
	for _, same := range []func(t target, id string) bool{
		func(t target, id string) bool { return ro.labels[id].Name == t.name },
		func(t target, id string) bool { return ro.labels[id].Name == "" && id == digest(t.name, 8) },
		func(t target, id string) bool { return ro.labels[id].Address == digest(t.address, 16) },
	} {
		targets = slices.DeleteFunc(slices.Clone(targets), func(t target) bool {
			for _, id := range known {
				if _, taken := byID[id]; !taken && same(t, id) {
					byID[id] = t
					return true
				}
			}
			return false
		})
	}
	for _, t := range targets {
		id := digest(t.name, 8)
		for slices.Contains(known, id) {
			id = digest(id, 8)
		}
		byID[id] = t
	}
	return byID
}

// routes returns one for each target, and one for each removed destination that has left something behind.
// Every position exists on disk before any can move, so a new destination misses nothing that is in the spool.
func (ro *roster) routes(targets []target) (routes []*route, err error) {
	if err := ro.load(); err != nil {
		return nil, err
	}
	current := ro.assign(targets)
	for id, t := range current {
		if old := ro.labels[id].Name; old != "" && old != t.name {
			ro.logger.Info("a destination was renamed, and keeps its backlog", "from", old, "to", t.name)
		}
		r, err := ro.open(id, t, label{Name: t.name, Address: digest(t.address, 16)})
		if err != nil {
			return nil, fmt.Errorf("destination %q: %w", t.name, err)
		}
		routes = append(routes, r)
	}
	for id, l := range ro.labels {
		if _, ok := current[id]; ok {
			continue
		}
		r, err := ro.openRemoved(id, l)
		if err != nil {
			return nil, fmt.Errorf("removed destination %q: %w", l.Name, err)
		} else if r != nil {
			routes = append(routes, r)
		}
	}
	return routes, nil
}

// openRemoved returns nil if the destination has left nothing.
func (ro *roster) openRemoved(id string, l label) (*route, error) {
	if !l.Removed {
		l.Removed, l.Until = true, ro.spool.End()
	}
	if !ro.hasCursor(id) {
		l.Until = spool.Mark{}
	}
	name := l.Name
	if name == "" {
		name = id
	}
	r, err := ro.open(id, target{destination: removed{}, name: name, workers: 1, maxDelay: 30 * time.Second}, l)
	if err != nil {
		return nil, err
	}
	if s := r.status(); s.BacklogItems+s.FailedItems > 0 {
		r.logger.Warn("a destination has left the settings, and what it did not get is set aside; see feedgate failed list",
			"items", s.BacklogItems+s.FailedItems)
		return r, nil
	}
	if err := ro.spool.Cursor(id).Drop(); err != nil {
		return nil, err
	}
	for _, name := range []string{heldDir, failedDir, labelFile, "."} {
		_ = ro.fs.Remove(filepath.Join(ro.dir, id, name))
	}
	return nil, nil
}

func (ro *roster) hasCursor(id string) bool {
	return slices.ContainsFunc(ro.spool.Cursors(), func(c *spool.Cursor) bool { return c.ID() == id })
}

func (ro *roster) open(id string, t target, l label) (*route, error) {
	logger := ro.logger.With("destination", t.name)
	r := &route{target: t, spool: ro.spool, logger: logger, health: newHealth(logger), reread: newSignal(), unsaved: newSignal()}
	if l.Removed {
		r.until = &l.Until
	}
	var note checkpoint
	if !l.Removed || ro.hasCursor(id) {
		r.cursor = ro.spool.Cursor(id)
		r.at, r.savedMark = r.cursor.Mark(), r.cursor.Mark()
	}
	if r.cursor != nil && r.cursor.Note() != nil {
		if err := json.Unmarshal(r.cursor.Note(), &note); err != nil {
			return nil, err
		}
	}
	r.ledger = newLedger(ro.limits, r.at, note)
	// A node with a full disk must still start, as delivering is what makes room.
	err := ro.record(id, l, r.cursor)
	if err != nil && !disk.IsFull(err) {
		return nil, err
	}
	if r.shelf, err = openShelf(ro.spool, ro.zipper, filepath.Join(ro.dir, id)); err != nil {
		return nil, err
	}
	reader := ro.spool.NewReader()
	defer reader.Close()
	_, _, _ = r.read(reader, 1) // for the age of the backlog; Run meets any error again
	return r, nil
}

// record saves a cursor that is new, and a label that has changed.
func (ro *roster) record(id string, l label, c *spool.Cursor) error {
	if c != nil && c.Note() == nil {
		if err := c.Save(c.Mark(), checkpoint{}); err != nil {
			return err
		}
	}
	if l.Version = stateVersion; l == ro.labels[id] {
		return nil
	}
	data, err := json.Marshal(l)
	if err == nil {
		err = disk.MakeDir(ro.fs, filepath.Join(ro.dir, id), 0o700)
	}
	if err != nil {
		return err
	}
	return disk.WriteFile(ro.fs, filepath.Join(ro.dir, id, labelFile), data)
}
