package dirsync

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"time"

	"feedgate/fsm"
)

var errUnseen = errors.New("the directory cannot be read")

// pass is one round of comparing and acting, over the names that may have changed or over all of them.
type pass struct {
	now     time.Time
	state   *fsm.State
	history func() map[string][]*fsm.Entry
	dir     *dir // nil if the directory cannot be trusted
	full    bool // every name is compared
	listed  bool // the directory was listed, so its markers and all its missing files have been seen
	names   map[string]bool
	listing []string
	items   []*item

	agreed    bool // a record changed in more than an intent to propose
	proposals []*proposal
	mirrors   []*item
}

// item is one name's part in a pass.
type item struct {
	name string
	facts
	decision
	failure error
}

// step runs one pass over the names that have been noticed, and whatever else is due at now.
// It leaves the proposals to be made in s.outbox.
func (s *Syncer) step(now time.Time) {
	p := &pass{now: now, state: s.store.State()}
	p.history = sync.OnceValue(func() map[string][]*fsm.Entry { return historyByName(p.state) })
	s.gather(p)
	d, err := openDir(s.path, s.sync)
	if err == nil {
		defer d.close()
		err = s.survey(p, d)
	}
	if err != nil {
		s.goBlind(p)
	}
	s.reportDirectory(err)
	wasFailing := s.journal.failing
	err = s.act(p)
	s.board.problem("saving", err)
	if err != nil || wasFailing {
		s.scanAt = earliest(s.scanAt, now.Add(s.config.SettleTime.Std()))
	}
	s.report(p)
	s.askToCatchUp(now)
	s.noteLoaded()
}

// gather collects the names to compare.
func (s *Syncer) gather(p *pass) {
	p.names, s.noticed = s.noticed, map[string]bool{}
	add := func(names []string) {
		for _, name := range names {
			p.names[name] = true
		}
	}
	add(changedFiles(s.compared, p.state))
	if !s.laterAt.IsZero() && !p.now.Before(s.laterAt) {
		maps.Copy(p.names, s.later)
		s.later, s.laterAt = map[string]bool{}, time.Time{}
	}
	s.lanes[mirrorLane].busy = 0
	for i := range s.lanes {
		add(s.lanes[i].admit())
	}
	s.backlog.owed = s.backlog.owed || s.blind || p.state.Version < s.compared.Version
	p.full = s.backlog.owed || len(s.backlog.names) > 0 || !p.now.Before(s.scanAt)
	s.compared = p.state
}

// survey makes sure of the directory, compares, and makes sure of the directory again.
func (s *Syncer) survey(p *pass, d *dir) (err error) {
	p.full = p.full || !s.familiar(d) || s.noticedOtherMarker(p, d)
	if p.listed = p.full || s.grace.over(p.now, s.grace.period); p.listed {
		if p.listing, err = d.list(); err != nil {
			return err
		}
		if err := s.recognise(d, p.listing, p.now); err != nil {
			return err
		}
		if err := s.resumeMirrors(d, p.listing); err != nil {
			return err
		}
	}
	if p.full {
		s.addEveryName(p)
	} else if p.listed {
		s.addDoubtfulNames(p)
	}
	p.dir = d
	s.compareAll(p)
	if !d.stillAtPath() || !s.familiar(d) {
		return errMoved
	}
	if s.blind = false; p.full {
		s.scanAt = p.now.Add(s.config.ScanInterval.Std())
	}
	return nil
}

func (s *Syncer) noticedOtherMarker(p *pass, d *dir) bool {
	for name := range p.names {
		if isMarker(name) && name != s.journal.Marker.name() && d.has(name) {
			return true
		}
	}
	return false
}

func (s *Syncer) addEveryName(p *pass) {
	for _, name := range slices.Concat(p.listing, s.board.names()) {
		p.names[name] = true
	}
	for name := range s.journal.records {
		p.names[name] = true
	}
	for e := range p.state.LiveFiles() {
		p.names[e.Name] = true
	}
	for name := range s.told {
		p.names[name] = true
	}
	s.addBacklog(p)
}

// addDoubtfulNames finds what the end of a grace depends on, without looking at each file.
func (s *Syncer) addDoubtfulNames(p *pass) {
	present := make(map[string]bool, len(p.listing))
	for _, name := range p.listing {
		present[name] = true
	}
	for name, r := range s.journal.records {
		if r.held() && !present[name] {
			p.names[name] = true
		}
	}
	for name := range s.grace.doubts {
		p.names[name] = true
	}
}

// goBlind discards what was seen of the directory. Deletions that are already recorded carry on without it.
func (s *Syncer) goBlind(p *pass) {
	p.dir, p.full, p.listed, p.names = nil, false, false, map[string]bool{}
	for name := range s.told {
		p.names[name] = true
	}
	for name, r := range s.journal.records {
		if r.Deleted || fsm.VersionOf(p.state.File(name)) < r.Version {
			p.names[name] = true
		}
	}
	if !s.caughtUp {
		s.addAbsentAhead(p)
	}
	s.grace.reset()
	s.blind = true
	s.scanAt = p.now.Add(min(s.config.SettleTime/4, s.config.ScanInterval).Std())
	s.compareAll(p)
}

func (s *Syncer) reportDirectory(err error) {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = errors.New("it is missing; mount it or create it again, and it is refilled")
	case errors.Is(err, errMoved):
		err = errSettling
	}
	if err != nil {
		err = fmt.Errorf("%s is not being read, and nothing is revoked: %w", s.path, err)
	}
	s.board.problem("directory", err)
}

func (s *Syncer) compareAll(p *pass) {
	p.items = nil
	for _, name := range slices.Sorted(maps.Keys(p.names)) {
		if !s.store.Loadable(name) {
			s.noteOtherName(p, name)
			continue
		}
		f := facts{
			record: s.journal.get(name), local: local{fault: errUnseen}, cluster: p.state.File(name),
			history: func() []*fsm.Entry { return p.history()[name] }, self: s.name(),
			readOnly: s.journal.ReadOnly, adopting: s.journal.Adopting, caughtUp: s.caughtUp, flushed: s.flushed[name],
		}
		if p.dir != nil {
			f.local = s.look(p, name, f.hash(), f.record.Hash)
		}
		p.items = append(p.items, &item{name: name, facts: f, decision: compare(f)})
	}
}

// revisit has a name compared again at about the given time, or sooner.
func (s *Syncer) revisit(name string, at time.Time) {
	s.later[name] = true
	s.laterAt = earliest(s.laterAt, at)
}

// due returns when the next pass is needed if nothing happens.
func (s *Syncer) due(now time.Time) time.Time {
	if len(s.backlog.names) > 0 && !s.blind || s.lanes[mirrorLane].waiting() || slices.ContainsFunc(s.lanes[:], lane.ready) {
		return now
	}
	return earliest(s.scanAt, s.laterAt, s.grace.due())
}
