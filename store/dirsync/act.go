package dirsync

import (
	"errors"
	"maps"
	"slices"
)

// act carries out the decisions. Nothing is proposed or written before its intent is durable.
func (s *Syncer) act(p *pass) error {
	vanishing := s.weighDoubts(p)
	s.withhold(p)
	if !s.started {
		return nil
	}
	// A write during rm -r would make that fail, and leave the directory as if its files had been deleted one by one.
	handsOff := vanishing && !slices.ContainsFunc(p.items, func(it *item) bool { return s.justDropped(p, it) })
	for _, it := range p.items {
		if handsOff && (it.decision.record != it.facts.record || it.action == put || it.action == mirror) {
			s.revisit(it.name, s.grace.due())
			continue
		}
		p.agreed = s.journal.set(it.name, it.decision.record) || p.agreed
		s.plan(p, it)
	}
	if p.full && s.caughtUp && !handsOff && len(s.backlog.names) == 0 {
		s.journal.Adopting = false
	}
	s.stageMirrors(p)
	if err := s.commit(p, handsOff); err != nil {
		for _, prop := range p.proposals {
			s.lanes[prop.lane].busy--
		}
		return errors.Join(err, s.finishMirrors(p, false))
	}
	for _, prop := range p.proposals {
		s.send(prop)
	}
	return s.finishMirrors(p, true)
}

func (s *Syncer) justDropped(p *pass, it *item) bool {
	r := it.facts.record
	return it.local.hash != "" && it.local.fault == nil && it.action != putAgain &&
		!isOneOf(it.local.hash, r.Hash, r.Proposed) && s.files[it.name].since.Equal(p.now)
}

// weighDoubts starts the grace for doubtful changes, and turns those that outlasted it into real ones.
// It reports whether a grace is still running.
func (s *Syncer) weighDoubts(p *pass) (running bool) {
	for _, it := range p.items {
		if it.action == miss || it.action == putAgain {
			s.grace.note(it.name, it.local.hash, p.now, !s.started)
		} else {
			delete(s.grace.doubts, it.name)
		}
	}
	if len(s.grace.doubts) == 0 {
		s.grace.reset()
	}
	ended := p.listed && s.started && s.grace.confirm(p.now)
	for _, it := range p.items {
		switch d := s.grace.doubts[it.name]; {
		case d.confirmed && it.action == putAgain:
			it.action = put
		case d.confirmed:
			delete(s.grace.doubts, it.name)
			f := it.facts
			f.record = it.decision.record
			f.record.Deleted = true
			it.decision = compare(f)
		case d.atStart:
			it.withhold = true
		}
	}
	return s.grace.active() && !ended
}

// withhold tells the store at once of any change that alters what is in force. Names whose deletion has been committed
// are let go only when they make up half of the set, so that deleting many files takes linear time.
func (s *Syncer) withhold(p *pass) {
	matters := !s.started
	for _, it := range p.items {
		matters = matters || it.withhold != s.told[it.name] && (it.withhold || it.hash() != "")
		if delete(s.withheld, it.name); it.withhold {
			s.withheld[it.name] = true
		}
	}
	if matters || len(s.told) > 0 && len(s.told) >= 2*len(s.withheld) {
		s.told = maps.Collect(maps.All(s.withheld))
		s.store.Withhold(slices.Sorted(maps.Keys(s.told)))
	}
}

func (s *Syncer) plan(p *pass, it *item) {
	delete(s.flushed, it.name)
	switch it.action {
	case put, revoke, flush:
		s.planProposal(p, it)
	case mirror:
		// While the record cannot be saved, staged files could be neither used nor cleared away.
		if !s.journal.failing && s.lanes[mirrorLane].enter(it.name) {
			p.mirrors = append(p.mirrors, it)
		}
		fallthrough
	default:
		delete(s.retries, it.name)
		if open := s.open[it.name]; open != nil && open.prev == it.version() {
			s.cancel(it.name) // one that has been committed or overtaken returns by itself
		}
	}
}

// commit makes the pass's records and intents durable, behind a new marker. Intents to propose take one sync in all.
func (s *Syncer) commit(p *pass, handsOff bool) error {
	var err error
	onDisk := p.agreed || len(p.mirrors) > 0 // the record is about to rely on what the directory holds
	s.markerOwed = s.markerOwed || onDisk
	if p.dir != nil && !s.journal.ReadOnly && !handsOff && s.markerOwed {
		if err = s.advanceMarker(p.dir); err == nil && onDisk {
			err = p.dir.flush()
		}
	}
	return errors.Join(err, s.journal.save())
}
