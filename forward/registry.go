package forward

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/internal/digest"
	"feedgate/forward/internal/schedule"
	"feedgate/forward/receipts"
	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

const (
	// stateVersion covers all that is kept for a destination: its label, its checkpoint and its stored zips.
	stateVersion = 1
	labelFile    = "destination.json"
)

var destinationID = regexp.MustCompile(`^[0-9a-f]{16}$`)

// label says whose a position and a store are. They are kept under an id, which stays when the name changes.
type label struct {
	Version int        `json:"version"`
	Name    string     `json:"name"`
	Address string     `json:"address"` // a digest, as a URL may be secret
	Removed bool       `json:"removed,omitempty"`
	Until   spool.Mark `json:"until,omitzero"` // the end of the spool at the removal
}

// registry matches the destinations in the settings with the state on disk.
type registry struct {
	spool    *spool.Spool
	fs       disk.FS
	dir      string
	logger   *slog.Logger
	limits   backlog.Limits
	zipper   *aggregate.Zipper
	journal  *receipts.Journal
	paused   func(destination string) bool // may be nil
	fetch    FetchKept                     // nil if there are no copies
	draining atomic.Int32
	labels   map[string]label // by id; empty if unreadable
}

func (reg *registry) load() error {
	reg.labels = map[string]label{}
	for _, c := range reg.spool.Cursors() {
		if destinationID.MatchString(c.ID()) {
			reg.labels[c.ID()] = label{}
		}
	}
	if err := disk.MakeDir(reg.fs, reg.dir, 0o700); err != nil {
		return err
	}
	return reg.fs.List(reg.dir, func(id string) error {
		if !destinationID.MatchString(id) {
			return nil
		}
		path := filepath.Join(reg.dir, id, labelFile)
		data, err := disk.ReadFile(reg.fs, path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		var l label
		if err = json.Unmarshal(data, &l); l.Version > stateVersion {
			return spool.NewerFormat(path, l.Version, stateVersion)
		} else if err != nil {
			l = label{}
		}
		reg.labels[id] = l
		return nil
	})
}

// assign gives each target an id: that of its name, or else of its address, or else a new one.
func (reg *registry) assign(targets []destination.Target) map[string]destination.Target {
	byID, known := map[string]destination.Target{}, slices.Sorted(maps.Keys(reg.labels))
	for _, same := range []func(t destination.Target, id string) bool{
		func(t destination.Target, id string) bool { return reg.labels[id].Name == t.Name },
		func(t destination.Target, id string) bool {
			return reg.labels[id].Name == "" && id == digest.Hex(t.Name, 8)
		},
		func(t destination.Target, id string) bool { return reg.labels[id].Address == digest.Hex(t.Address, 16) },
	} {
		targets = slices.DeleteFunc(slices.Clone(targets), func(t destination.Target) bool {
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
		byID[reg.newID(t.Name)] = t
	}
	return byID
}

func (reg *registry) newID(name string) string {
	for id := digest.Hex(name, 8); ; id = digest.Hex(id, 8) {
		if _, known := reg.labels[id]; !known {
			return id
		}
	}
}

func removedTarget(name string) destination.Target {
	return destination.Target{Destination: removed{}, Name: name, Workers: 1, MaxDelay: 30 * time.Second}
}

// openAbsent returns a route, which need not run, for a destination that this node never had.
func (reg *registry) openAbsent(name string) (*route, error) {
	id, l := reg.newID(name), label{Name: name, Removed: true}
	if err := reg.record(id, l, nil); err != nil { // here a full disk is a failure, or the data would lose its name
		return nil, err
	}
	return reg.open(id, removedTarget(name), l)
}

// routes returns one for each target, and one for each removed destination that has left something behind.
// Every position exists on disk before any can move, so a new destination misses nothing that is in the spool.
// With an error it returns those that it has opened.
func (reg *registry) routes(targets []destination.Target) (routes []*route, err error) {
	if err := reg.load(); err != nil {
		return nil, err
	}
	current := reg.assign(targets)
	for id, t := range current {
		if old := reg.labels[id].Name; old != "" && old != t.Name {
			reg.logger.Info("a destination was renamed, and keeps its backlog", "from", old, "to", t.Name)
		}
		r, err := reg.open(id, t, label{Name: t.Name, Address: digest.Hex(t.Address, 16)})
		if err != nil {
			return routes, fmt.Errorf("destination %q: %w", t.Name, err)
		}
		routes = append(routes, r)
	}
	for id, l := range reg.labels {
		if _, ok := current[id]; ok {
			continue
		}
		r, err := reg.openRemoved(id, l)
		if err != nil {
			return routes, fmt.Errorf("removed destination %q: %w", l.Name, err)
		} else if r != nil {
			routes = append(routes, r)
		}
	}
	return routes, nil
}

// openRemoved returns nil if the destination has left nothing.
func (reg *registry) openRemoved(id string, l label) (*route, error) {
	if !l.Removed {
		l.Removed, l.Until = true, reg.spool.End()
	}
	if !reg.hasCursor(id) {
		l.Until = spool.Mark{}
	}
	name := l.Name
	if name == "" {
		name = id
	}
	r, err := reg.open(id, removedTarget(name), l)
	if err != nil {
		return nil, err
	}
	if s := r.status(); s.BacklogItems+s.FailedItems > 0 {
		r.logger.Warn("a destination has left the settings, and what it did not get is set aside; see feedgate failed list",
			"items", s.BacklogItems+s.FailedItems)
		return r, nil
	}
	if err := reg.spool.Cursor(id).Drop(); err != nil {
		return nil, err
	}
	r.kept.RemoveDirs()
	for _, name := range []string{labelFile, "."} {
		_ = reg.fs.Remove(filepath.Join(reg.dir, id, name))
	}
	return nil, nil
}

func (reg *registry) hasCursor(id string) bool {
	return slices.ContainsFunc(reg.spool.Cursors(), func(c *spool.Cursor) bool { return c.ID() == id })
}

func (reg *registry) open(id string, t destination.Target, l label) (*route, error) {
	logger := reg.logger.With("destination", t.Name)
	r := &route{
		Target: t, id: id, journal: reg.journal, pausedBy: reg.paused, fetch: reg.fetch, draining: &reg.draining, groupBy: reg.limits.GroupBy,
		frequency: reg.limits.Frequency, spool: reg.spool, logger: logger, health: newHealth(logger), reread: schedule.NewSignal(), unsaved: schedule.NewSignal(),
	}
	if l.Removed {
		r.until = &l.Until
	}
	var note backlog.Checkpoint
	if !l.Removed || reg.hasCursor(id) {
		r.cursor = reg.spool.Cursor(id)
		r.at, r.savedMark = r.cursor.Mark(), r.cursor.Mark()
	}
	if r.cursor != nil && r.cursor.Note() != nil {
		if err := json.Unmarshal(r.cursor.Note(), &note); err != nil {
			return nil, err
		}
	}
	r.tracker = backlog.NewTracker(reg.limits, r.at, note)
	// A node with a full disk must still start, as delivering is what makes room.
	err := reg.record(id, l, r.cursor)
	if err != nil && !disk.IsFull(err) {
		return nil, err
	}
	if r.kept, err = backlog.OpenStore(reg.spool, reg.zipper, filepath.Join(reg.dir, id)); err != nil {
		return nil, err
	}
	reader := reg.spool.NewReader()
	defer reader.Close()
	_, _, _ = r.read(reader, 1) // for the age of the backlog; Run meets any error again
	return r, nil
}

// record saves a cursor that is new, and a label that has changed.
func (reg *registry) record(id string, l label, c *spool.Cursor) error {
	if c != nil && c.Note() == nil {
		if err := c.Save(c.Mark(), backlog.Checkpoint{}); err != nil {
			return err
		}
	}
	if l.Version = stateVersion; l == reg.labels[id] {
		return nil
	}
	data, err := json.Marshal(l)
	if err == nil {
		err = disk.MakeDir(reg.fs, filepath.Join(reg.dir, id), 0o700)
	}
	if err != nil {
		return err
	}
	if err := disk.WriteFile(reg.fs, filepath.Join(reg.dir, id, labelFile), data); err != nil {
		return err
	}
	reg.labels[id] = l
	return nil
}

// removed stands in for a destination that has left the settings, so that its backlog is set aside.
type removed struct{}

func (removed) Deliver(context.Context, *aggregate.Aggregate) (string, error) {
	return "", &destination.Refusal{Blame: destination.AllItems, Message: "the destination was removed from the settings before this was delivered"}
}
