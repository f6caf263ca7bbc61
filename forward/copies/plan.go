package copies

import (
	"math"
	"slices"
	"sync"
	"time"

	"feedgate/forward"
	"feedgate/forward/aggregate"
	"feedgate/store/spool"
)

// plan is what one session is to be told of a moment, and what its copy lacked then.
type plan struct {
	state   state
	final   bool // the holder must sync it at once
	gaps    spans
	missing []forward.KeptZip // oldest first
}

// lacksOnlyNewZips reports whether the copy has got every zip that it lacked at the plan before, which may be nil.
// While a destination keeps refusing new data, there may be no moment at which it lacks none.
func (p *plan) lacksOnlyNewZips(before *plan) bool {
	if before == nil || len(p.missing) > mostAwaited {
		return len(p.missing) == 0
	}
	return !slices.ContainsFunc(p.missing, func(z forward.KeptZip) bool { return slices.Contains(before.missing, z) })
}

// summary is how safe this node's data is.
type summary struct {
	backlog, oneCopy aggregate.Tally
	adoptedAlone     bool // some of what was taken over has no copy yet
}

// listing is the kept zips with their names, which are worked out only when the zips change.
type listing struct {
	zips     []forward.KeptZip
	names    []string
	named    map[string]bool
	hopeless sync.Map // the names of those that are damaged beyond mending
}

func (l *listing) set(zips []forward.KeptZip) {
	if len(zips) == len(l.zips) && (len(zips) == 0 || &zips[0] == &l.zips[0]) {
		return
	}
	l.zips, l.names, l.named = zips, make([]string, len(zips)), make(map[string]bool, len(zips))
	for i, z := range zips {
		l.names[i] = z.Name()
		l.named[l.names[i]] = true
	}
	l.hopeless.Range(func(name, _ any) bool {
		if !l.named[name.(string)] {
			l.hopeless.Delete(name)
		}
		return true
	})
}

// holding is what one copy has of what is owed.
type holding struct {
	session *session
	live    bool
	covered spans
	floor   int64
	safe    []bool // for each listed zip: the copy has it, or has its items in another form
	lacking int64  // the room that the rest needs
	plan    *plan
}

func (o *owner) plan() { o.planAs(false) }

// planAs compares what is owed with what each copy has, and gives every session its next state.
func (o *owner) planAs(final bool) {
	o.planning.Lock()
	defer o.planning.Unlock()
	earlier := o.holdings()
	owed, err := o.forwarder.Owed()
	if err != nil {
		o.Logger.Warn("copies are kept as they are, since what is undelivered cannot be listed", "err", err)
		return
	}
	o.listing.set(owed.Zips)
	needed := spool.Span{From: owed.End, To: owed.End}
	for _, d := range owed.Destinations {
		if finished := d.Until != nil && d.From.Offset >= d.Until.Offset; !finished && d.From.Offset < needed.From.Offset {
			needed.From = d.From
		}
	}

	all := o.holdings()
	for _, h := range all {
		// Frames that were passed over meanwhile may be in a zip that is not yet listed.
		if i := slices.IndexFunc(earlier, func(e *holding) bool { return e.session == h.session }); i >= 0 && earlier[i].floor != h.floor {
			h.covered = earlier[i].covered
		}
	}

	common := report{Node: o.Cluster.Name(), NodeID: o.Cluster.ID(), Version: version{owed.End, time.Now()}, Backlog: owed.Tally}
	borrowed := slices.ContainsFunc(o.claims.all(), func(c claim) bool { return c.By.Spool == o.Spool.ID() && c.Stage != copied })
	for _, h := range all {
		o.compare(h, owed, needed)
		h.plan.state.Held = owed.Minus(o.lackedByAll(owed, needed, borrowed, h))
		if h.plan.state.Held.Items > 0 {
			common.Copies = append(common.Copies, h.session.copy)
		}
	}
	common.Uncopied = o.lackedByAll(owed, needed, borrowed, all...)
	common.Borrowed = o.lackedByAll(owed, needed, false, all...).Minus(common.Uncopied)
	all = slices.DeleteFunc(all, func(h *holding) bool { return !h.live })
	sum := summary{backlog: owed.Tally, oneCopy: o.lackedByAll(owed, needed, false, all...)}
	for i, z := range o.listing.zips {
		sum.adoptedAlone = sum.adoptedAlone || z.Adopted() && !safeInAny(all, i)
	}
	o.publish(all, common, sum, final)
}

func (o *owner) holdings() (all []*holding) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, id := range o.order {
		if s := o.peers[id].session; s != nil {
			all = append(all, &holding{session: s, live: s.ctx.Err() == nil, covered: s.covered, floor: s.floor})
		}
	}
	return all
}

func safeInAny(all []*holding, zip int) bool {
	return slices.ContainsFunc(all, func(h *holding) bool { return h.safe[zip] })
}

// lackedByAll returns how much is in none of the copies. It may count items that were delivered out of turn.
func (o *owner) lackedByAll(owed forward.Owed, needed spool.Span, exceptAdopted bool, all ...*holding) aggregate.Tally {
	gaps := spans{}.with(needed)
	for _, h := range all {
		gaps = gaps.without(h.covered...)
	}
	var most aggregate.Tally
	byDestination := map[string]aggregate.Tally{}
	for i, z := range o.listing.zips {
		if !safeInAny(all, i) && (!exceptAdopted || !z.Adopted()) {
			if byDestination[z.Destination] = byDestination[z.Destination].Plus(z.Tally); byDestination[z.Destination].Items > most.Items {
				most = byDestination[z.Destination]
			}
		}
	}
	if lacked := most.Plus(gaps.tally()); lacked.Items < owed.Items {
		return aggregate.Tally{Items: lacked.Items, Bytes: min(lacked.Bytes, owed.Bytes)}
	}
	return owed.Tally
}

// compare fills in a holding's plan. An item that has moved from the log into a zip, or from one zip into another,
// keeps its old form in the copy until the new one is there.
func (o *owner) compare(h *holding, owed forward.Owed, needed spool.Span) {
	s, l := h.session, &o.listing
	h.plan = &plan{gaps: spans{needed}.without(h.covered...), state: state{Destinations: slices.Clone(owed.Destinations), Released: needed.From.Offset}}
	for _, gap := range h.plan.gaps {
		h.lacking += o.Spool.SizeOnDisk(gap)
	}
	h.safe = make([]bool, len(l.zips))
	logFrom := int64(math.MaxInt64) // the copy has every frame from here on
	if n := len(h.covered); n > 0 && h.covered[n-1].To.Items >= owed.End.Items {
		logFrom = max(h.covered[n-1].From.Offset, h.floor)
	}

	s.zipsMu.Lock()
	defer s.zipsMu.Unlock()
	former := map[string][]forward.KeptZip{} // by family, the zips that the copy has and this node no longer does
	for name := range s.zips {
		if !l.named[name] {
			z, _ := forward.ParseKeptZip(name)
			former[z.Family()] = append(former[z.Family()], z)
		}
	}
	awaited := map[string]bool{}
	for i, z := range l.zips {
		if h.safe[i] = s.zips[l.names[i]]; h.safe[i] {
			continue
		}
		h.safe[i] = !z.Adopted() && z.Offset >= logFrom
		for _, f := range former[z.Family()] {
			if f.Contains(z) {
				awaited[f.Name()], h.safe[i] = true, h.safe[i] || f.Destination == z.Destination
			}
		}
		if _, hopeless := l.hopeless.Load(l.names[i]); !hopeless {
			h.plan.missing, h.lacking = append(h.plan.missing, z), h.lacking+z.Size
			h.plan.state.keepInLog(z)
		}
	}
	for _, family := range former {
		for _, f := range family {
			if name := f.Name(); h.live && !awaited[name] {
				delete(s.zips, name)
				s.removals = append(s.removals, name)
			}
		}
	}
	if len(h.plan.missing) <= mostAwaited {
		for _, z := range h.plan.missing {
			h.plan.state.Awaited = append(h.plan.state.Awaited, z.Identity())
		}
	}
	h.plan.state.Complete = len(h.plan.gaps) == 0 && !slices.Contains(h.safe, false)
}

// keepInLog has the holder count the items of a zip that it lacks as unfinished in the log.
func (s *state) keepInLog(z forward.KeptZip) {
	i := slices.IndexFunc(s.Destinations, func(d forward.Progress) bool { return d.ID == z.Destination })
	if i < 0 || z.Adopted() {
		return
	}
	d := &s.Destinations[i]
	if d.Again == nil {
		d.Again = map[string]int64{}
	}
	if from, ok := d.Again[z.Queue]; !ok || z.Offset < from {
		d.Again[z.Queue] = z.Offset
	}
	s.Released = min(s.Released, z.Offset)
}

// publish hands out the plans, and dismisses the copies that the holder's has made needless.
func (o *owner) publish(all []*holding, common report, sum summary, final bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, h := range all {
		h.session.lacking = h.lacking
	}
	if o.summary = sum; len(o.peers) > 0 {
		o.choose()
	}
	var holderHasAll, holderKeepsUp bool
	if i := slices.IndexFunc(all, func(h *holding) bool { return h.session == o.current }); i >= 0 && all[i].plan.state.Complete {
		holderHasAll, holderKeepsUp = len(all[i].plan.missing) == 0, all[i].plan.lacksOnlyNewZips(o.current.planned)
	}
	if o.current != nil {
		common.Holder = o.current.peer.name
	}
	for _, h := range all {
		s, told := h.session, &h.plan.state
		common.Held, common.Complete = told.Held, told.Complete
		told.report, told.Refused, h.plan.final = common, o.refused, final
		told.HandOver = holderHasAll && s == o.current && o.handOver.due()
		s.planned, s.floor = h.plan, max(s.floor, told.Released)
		if holderKeepsUp && s != o.current && s.holds > 0 && s.busy == 0 && len(s.covered.from(common.Version.End)) == 0 {
			s.leaving = true
		}
		raise(s.nudge)
	}
}

// adoptedIsCopied reports whether all that this node has taken over is on another node too. With orAlone, it is enough
// that no other node can hold it.
func (o *owner) adoptedIsCopied(orAlone bool) bool {
	o.plan()
	o.mu.Lock()
	defer o.mu.Unlock()
	return !o.summary.adoptedAlone || !o.copying() || o.current == nil && (orAlone || len(o.Cluster.Members()) == 1)
}
