package dirsync

import (
	"context"
	"errors"
	"fmt"
	"time"

	"feedgate/fsm"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 5 * time.Second
	// smallFile bounds what the small lane holds in memory, in several copies, when many files are dropped at once.
	smallFile  = 32 << 10
	catchUpKey = "" // the name under which the node's own catching up is tracked
)

// Each kind of work has its own lane, so that a deletion never queues behind a flood of new files.
const (
	smallLane = iota
	largeLane
	deleteLane
	mirrorLane
	laneCount
)

func newLanes() [laneCount]lane {
	return [laneCount]lane{smallLane: {limit: 128}, largeLane: {limit: 2}, deleteLane: {limit: 128}, mirrorLane: {limit: 256}}
}

// lane bounds the work in hand, and queues the names that must wait. A name is queued at most once.
type lane struct {
	limit, busy int
	queue       []string
	queued      map[string]bool
}

func (l lane) waiting() bool { return len(l.queue) > 0 }

func (l lane) ready() bool { return l.waiting() && l.busy < l.limit }

// enter takes a place for name, or queues it.
func (l *lane) enter(name string) bool {
	if l.busy < l.limit {
		l.busy++
		return true
	}
	if l.queued == nil {
		l.queued = map[string]bool{}
	}
	if !l.queued[name] {
		l.queued[name], l.queue = true, append(l.queue, name)
	}
	return false
}

// admit takes as many names off the queue as there are free places.
func (l *lane) admit() []string {
	names := l.queue[:min(len(l.queue), max(0, l.limit-l.busy))]
	l.queue = l.queue[len(names):]
	for _, name := range names {
		delete(l.queued, name)
	}
	return names
}

// change is what a proposal asks for.
type change struct {
	action action
	hash   string
	prev   uint64
}

// proposal is one call to the store that may block. A name has at most one at a time.
type proposal struct {
	change
	name    string
	data    []byte
	modTime time.Time
	lane    int

	cancel    context.CancelFunc // set once the call has begun
	withdrawn bool
	err       error
}

// retry spaces out the attempts at one change.
type retry struct {
	change
	delay time.Duration
	at    time.Time
	err   error
}

// name begins the Origin.By of this node's proposals, by which it knows them again when their outcome was lost.
func (s *Syncer) name() string { return "directory " + s.journal.ID }

// readOnlyMark ends the Origin.By of a read-only directory's proposals.
const readOnlyMark = " (read-only)"

func (s *Syncer) self() string {
	if s.journal.ReadOnly {
		return s.name() + readOnlyMark
	}
	return s.name()
}

func (s *Syncer) planProposal(p *pass, it *item) {
	prop := &proposal{name: it.name, change: change{action: it.action, prev: it.version()}, lane: deleteLane}
	if it.action == put {
		prop.hash, prop.modTime, prop.lane = it.local.hash, it.local.modTime, smallLane
		if s.files[it.name].stamp.size > smallFile {
			prop.lane = largeLane
		}
	}
	last := s.retries[it.name]
	if last.change == prop.change {
		it.failure = last.err
	}
	if open := s.open[it.name]; open != nil {
		if open.change != prop.change {
			s.cancel(it.name)
		}
		return
	}
	if last.change == prop.change && p.now.Before(last.at) {
		s.revisit(it.name, p.now.Add(max(last.at.Sub(p.now), firstRetry)))
		return
	}
	if !s.lanes[prop.lane].enter(it.name) {
		return
	}
	if err := s.prepare(p, it, prop); err != nil {
		s.lanes[prop.lane].busy--
		it.failure = err
		s.revisit(it.name, p.now.Add(s.config.SettleTime.Std()))
		return
	}
	p.proposals = append(p.proposals, prop)
}

// prepare does what must come before a proposal: it notes the intent, or keeps the text that a deletion beats.
func (s *Syncer) prepare(p *pass, it *item, prop *proposal) (err error) {
	r := it.decision.record
	switch {
	case it.action == put:
		if prop.data, _, err = p.dir.read(it.name); err != nil {
			return fmt.Errorf("cannot read it: %w", err)
		}
		if fsm.Hash(prop.data) != prop.hash {
			return errChanging
		}
		r.Proposed, r.Sent = prop.hash, true
		s.markerOwed = s.journal.set(it.name, r) || s.markerOwed
	case it.action == revoke && !it.readOnly && !isOneOf(it.hash(), r.Hash, r.Proposed):
		if err := s.keepBeatenEdit(p.dir, it.cluster); err != nil {
			return fmt.Errorf("its deletion waits, as the edit made elsewhere cannot be kept: %w", err)
		}
	}
	return nil
}

func (s *Syncer) askToCatchUp(now time.Time) {
	if s.caughtUp || s.open[catchUpKey] != nil || !s.started {
		return
	}
	if at := s.retries[catchUpKey].at; now.Before(at) {
		s.laterAt = earliest(s.laterAt, at)
		return
	}
	s.lanes[deleteLane].busy++
	s.send(&proposal{name: catchUpKey, change: change{action: flush}, lane: deleteLane})
}

func (s *Syncer) send(prop *proposal) {
	s.open[prop.name] = prop
	s.outbox = append(s.outbox, prop)
}

// cancel withdraws a name's open proposal, which may be committed all the same.
func (s *Syncer) cancel(name string) {
	if prop := s.open[name]; prop != nil {
		if prop.withdrawn = true; prop.cancel != nil {
			prop.cancel()
		}
	}
}

// call makes the proposal. It is the only part of a Syncer that runs beside the passes.
func (prop *proposal) call(ctx context.Context, store Store, by string) {
	switch prop.action {
	case put:
		prop.err = store.Put(ctx, prop.name, prop.data, prop.modTime, prop.prev, by)
	case revoke:
		prop.err = store.Delete(ctx, prop.name, prop.prev, by)
	default:
		prop.err = store.CatchUp(ctx)
	}
}

// finish takes note of a call that has returned. Whether it was committed is read from the state, by the next pass.
func (s *Syncer) finish(prop *proposal, now time.Time) {
	delete(s.open, prop.name)
	if prop.err == nil {
		s.firstLoad.progress()
	}
	s.lanes[prop.lane].busy--
	if prop.name != catchUpKey {
		s.noticed[prop.name] = true
	}
	switch {
	case prop.withdrawn:
	case prop.err == nil && prop.name == catchUpKey:
		s.caughtUp, s.scanAt, s.backlog.owed = true, now, true
	case prop.err == nil && prop.action == flush:
		s.flushed[prop.name] = true
	default:
		next := retry{change: prop.change, delay: firstRetry}
		if last := s.retries[prop.name]; last.change == prop.change {
			next.delay = min(2*last.delay, lastRetry)
		}
		if next.at = now.Add(next.delay); prop.err != nil && !errors.Is(prop.err, fsm.ErrConflict) {
			next.err = fmt.Errorf("not committed yet, and being retried: %w", prop.err)
		}
		s.retries[prop.name] = next
	}
}
