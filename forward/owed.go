package forward

import (
	"encoding/json"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"feedgate/forward/aggregate"
	"feedgate/forward/backlog"
	"feedgate/forward/internal/digest"
	"feedgate/store/spool"
)

// Owed is what a node has yet to deliver, in the terms in which another node could deliver it.
// Whatever Destinations counts as finished is either delivered or in one of Zips.
type Owed struct {
	End          spool.Mark // of the spool
	Destinations []Progress
	Zips         []KeptZip // oldest first; shared between calls, so not to be changed
	// Tally is the backlog and the set-aside data of the destination that has most.
	aggregate.Tally
}

// Progress says which items of the log one destination has yet to get.
type Progress struct {
	ID      string         `json:"id"`
	Name    string         `json:"name"`
	From    spool.Mark     `json:"from"`              // all before it is finished
	Done    aggregate.Done `json:"done,omitempty"`    // so are each feed's items before this offset
	GroupBy []string       `json:"groupBy,omitempty"` // gives the keys of Done
	Until   *spool.Mark    `json:"until,omitempty"`   // set once the destination has left the settings
	// Again overrides From and Done for a holder that lacks some kept zips. By a zip's Queue, it gives the offset from
	// which that feed's items must be taken from the log.
	Again map[string]int64 `json:"again,omitempty"`
}

func (p Progress) owes(r *spool.Record) bool {
	key, offset := aggregate.KeyOf(r, p.GroupBy), r.At.Offset
	if p.Until != nil && offset >= p.Until.Offset {
		return false
	}
	if offset >= max(p.From.Offset, p.Done.Before(key)) {
		return true
	}
	if len(p.Again) == 0 {
		return false
	}
	from, again := p.Again[key.ID()]
	return again && offset >= from
}

// KeptZip is an aggregate that is held or set aside for the destination with an id.
type KeptZip struct {
	Destination string
	backlog.Stored
}

// Name is fit for a file name, and says all that the KeptZip does.
func (z KeptZip) Name() string {
	if z.Failed {
		return z.Destination + ".failed." + z.Zip.Name()
	}
	return z.Destination + ".held." + z.Zip.Name()
}

// ParseKeptZip reads what Name wrote.
func ParseKeptZip(name string) (z KeptZip, ok bool) {
	id, rest, _ := strings.Cut(name, ".")
	place, file, _ := strings.Cut(rest, ".")
	z.Destination, z.Failed = id, place == "failed"
	z.Zip, ok = backlog.ParseZip(file)
	return z, ok && destinationID.MatchString(id) && z.Name() == name && filepath.Base(name) == name
}

// Identity is the same whether the zip is held or set aside.
func (z KeptZip) Identity() string { return digest.Hex(z.Destination+z.Zip.Name(), 8) }

// Family is the same for a zip and for those that take its place when it is moved or split.
func (z KeptZip) Family() string { return strconv.FormatInt(z.Millis, 36) + z.Queue }

// Contains reports whether a zip of the same family is z, moved, or a part that z was split into.
func (z KeptZip) Contains(other KeptZip) bool {
	return z.Offset <= other.Offset && other.Offset+other.Items <= z.Offset+z.Items
}

// listing is the kept zips as they were last listed.
type listing struct {
	mu      sync.Mutex
	routes  []*route
	changes int64
	zips    []KeptZip
}

// Owed reads the positions before it lists the zips, which is the direction in which data moves.
func (f *Forwarder) Owed() (o Owed, err error) {
	routes := f.allRoutes()
	for _, r := range routes {
		from, checkpoint := r.tracker.Checkpoint()
		o.Destinations = append(o.Destinations, Progress{ID: r.id, Name: r.Name, From: from, Done: checkpoint.Done, GroupBy: r.groupBy, Until: r.until})
		if s := r.status(); s.BacklogItems+s.FailedItems > o.Items {
			o.Tally = aggregate.Tally{Items: s.BacklogItems + s.FailedItems, Bytes: s.BacklogBytes + s.FailedBytes}
		}
	}
	o.Zips, err = f.keptZips(routes)
	o.End = f.spool.End()
	return o, err
}

func (f *Forwarder) keptZips(routes []*route) ([]KeptZip, error) {
	l := &f.listed
	l.mu.Lock()
	defer l.mu.Unlock()
	f.operator.Lock() // who moves zips between destinations
	defer f.operator.Unlock()
	changes := int64(0)
	for _, r := range routes {
		changes += r.kept.Changes()
	}
	if changes == l.changes && slices.Equal(routes, l.routes) {
		return l.zips, nil
	}
	var zips []KeptZip
	for _, r := range routes {
		stored, err := r.kept.List()
		if err != nil {
			return nil, err
		}
		for _, s := range stored {
			zips = append(zips, KeptZip{r.id, s})
		}
	}
	slices.SortFunc(zips, func(a, b KeptZip) int { return a.Compare(b.Zip) })
	l.routes, l.changes, l.zips = routes, changes, zips
	return zips, nil
}

// ReadKept gives read a zip's bytes, which end in spool.ErrDamaged unless they are intact, and its report if it is set
// aside. The error is fs.ErrNotExist if the zip has gone.
func (f *Forwarder) ReadKept(z KeptZip, read func(zip io.Reader, report []byte) error) error {
	r := f.routeByID(z.Destination)
	if r == nil {
		return fs.ErrNotExist
	}
	file, err := f.spool.Disk().Open(r.kept.Path(z.Stored))
	if err != nil {
		return err
	}
	defer file.Close()
	var report []byte
	if z.Failed {
		if report, err = json.Marshal(r.kept.ReportOf(z.Zip)); err != nil {
			return err
		}
	}
	return read(z.Checked(file), report)
}

// FetchKept gives read the copy of a zip. Its errors are those of spool.Mirror's FetchBody.
type FetchKept func(z KeptZip, read func(io.Reader) error) error

// MendFrom says where to get a held zip that proves damaged. It must be called before Run.
func (f *Forwarder) MendFrom(fetch FetchKept) {
	f.registry.fetch = fetch
	for _, r := range f.allRoutes() {
		r.fetch = fetch
	}
}

// MendKept replaces a damaged zip with its copy. It returns spool.ErrNoCopy if there is no good one.
func (f *Forwarder) MendKept(z KeptZip) error {
	defer f.hold()()
	if r := f.routeByID(z.Destination); r != nil {
		return r.mend(z.Stored)
	}
	return fs.ErrNotExist
}

// mend returns nil if the zip is whole again, and spool.ErrNoCopy if it never will be.
func (r *route) mend(s backlog.Stored) error {
	if r.fetch == nil {
		return spool.ErrNoCopy
	}
	z := KeptZip{r.id, s}
	err := r.fetch(z, func(from io.Reader) error { return r.kept.Mend(z.Stored, from) })
	if err == nil {
		r.logger.Warn("a damaged aggregate was mended from its copy; check this node's disk", "file", r.kept.Path(z.Stored))
	}
	return err
}
