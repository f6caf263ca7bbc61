package copies

import (
	"cmp"
	"context"
	"slices"
	"time"

	"feedgate/cluster"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	// searchWait is the longest that a receipt waits for a session which is expected to open.
	searchWait = time.Second
	// leastRoom is what a holder must be able to take.
	leastRoom = 16 << 10
	// cheapMove is how much may be copied again only to return to an even spread.
	cheapMove = 64 << 20
	// distrust is how long a node that has failed as a holder is chosen only for want of another.
	distrust   = 10 * time.Second
	longestBar = 30 * time.Second
)

// preferredHolders orders the other members for members[self]. Every node works out the same first choices: each in
// turn takes the member in another zone that has been chosen least, and among those the next after itself.
func preferredHolders(members []cluster.Member, self int) (order []cluster.Member) {
	chosen := map[string]int{}
	for i, m := range members[:self+1] {
		sameZone := func(other cluster.Member) bool { return other.Tags[zoneTag] == m.Tags[zoneTag] }
		order = slices.Concat(members[i+1:], members[:i])
		slices.SortStableFunc(order, func(a, b cluster.Member) int {
			return cmp.Or(falseFirst(sameZone(a), sameZone(b)), cmp.Compare(chosen[a.ID], chosen[b.ID]))
		})
		if len(order) > 0 {
			chosen[order[0].ID]++
		}
	}
	return order
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// candidates returns the sessions that could take size more bytes, the best first. The caller holds mu.
func (o *owner) candidates(size int64) (all []*session) {
	now := time.Now()
	for _, id := range o.order {
		p := o.peers[id]
		if s := p.session; o.copying() && s.usable() && s.room >= max(size, leastRoom) && now.After(p.barred) {
			all = append(all, s)
		}
	}
	distrusted := func(s *session) bool { return now.Sub(s.peer.failedAt) < distrust }
	toMove := func(s *session) int64 { return max(s.lacking, cheapMove) }
	slices.SortStableFunc(all, func(a, b *session) int {
		return cmp.Or(
			falseFirst(distrusted(a), distrusted(b)), falseFirst(a.lacking > a.room, b.lacking > b.room),
			falseFirst(!a.peer.otherZone, !b.peer.otherZone), cmp.Compare(toMove(a), toMove(b)))
	})
	return all
}

// choose makes the best candidate the holder, and wakes those who wait for one. The caller holds mu.
func (o *owner) choose() {
	var best *session
	if all := o.candidates(0); len(all) > 0 {
		best = all[0]
	}
	if best != o.current {
		if best == nil {
			o.Logger.Warn("no other node can hold a copy of this node's data")
		} else if o.current == nil || o.current.peer != best.peer {
			o.Logger.Info("this node's data is copied to another", "holder", best.peer.name)
		}
		o.endTenure()
		o.current = best
		o.tenure, o.endTenure = context.WithCancel(context.Background())
		o.hasHolder.Store(best != nil)
	}
	close(o.changed)
	o.changed = make(chan struct{})
}

// acquire returns the best session that could take size bytes and has not been tried, and whether there is another
// after it. If there is none, it waits a moment for any that is about to open. The caller must release the session.
func (o *owner) acquire(size int64, tried []*session) (s *session, more bool) {
	if !o.copying() {
		return nil, false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for limit := time.Now().Add(searchWait); ; {
		if all := slices.DeleteFunc(o.candidates(size), func(s *session) bool { return slices.Contains(tried, s) }); len(all) > 0 {
			if s = all[0]; slices.Contains(all, o.current) {
				s = o.current
			}
			s.busy++
			return s, len(all) > 1
		}
		wait := min(time.Until(o.awaitedUntil()), time.Until(limit))
		if wait <= 0 {
			return nil, false
		}
		changed := o.changed
		o.mu.Unlock()
		pause.For(context.Background(), wait, changed)
		o.mu.Lock()
	}
}

// awaitedUntil returns how long a session may yet be expected to open. The caller holds mu.
func (o *owner) awaitedUntil() (until time.Time) {
	if !o.listed && o.Cluster.InTouch() { // it has just joined, and its peers are listed at the next beat
		return time.Now().Add(beat)
	}
	for _, p := range o.peers {
		if p.awaited.After(until) {
			until = p.awaited
		}
	}
	return until
}

// release ends the use of a session, which has stored the given spans of the log or has failed with err.
func (o *owner) release(s *session, err error, stored ...spool.Span) {
	o.mu.Lock()
	defer o.mu.Unlock()
	s.busy--
	p := s.peer
	if err == nil {
		if len(stored) > 0 {
			s.covered, p.bar = s.covered.with(stored...), 0
		}
		return
	}
	if s.ctx.Err() == nil {
		p.bar = min(max(time.Second, 2*p.bar), longestBar)
		p.failedAt, p.barred, p.problem = time.Now(), time.Now().Add(p.bar), err.Error()
		o.Logger.Warn("a node did not take a copy", "node", p.name, "err", err)
	}
	o.choose()
}
