package copies

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"feedgate/forward"
	"feedgate/fsm"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

// errSpoolBusy keeps another node's backlog from filling this node's spool.
var errSpoolBusy = errors.New("the spool is three quarters full, so the rest waits in its copy until this node has delivered more")

// keepTakingOver claims and adopts the retired copies, and follows this node's claims to their end.
func (h *holder) keepTakingOver(ctx context.Context, isCopied func(orAlone bool) bool) {
	for tidied := time.Now(); pause.For(ctx, beat, h.wake); {
		if !h.Cluster.InTouch() {
			continue
		}
		h.mu.Lock()
		retired := slices.Clone(h.retired)
		h.mu.Unlock()
		var err error
		for _, c := range retired {
			if failure := h.takeOver(ctx, c); failure != nil {
				err = fmt.Errorf("taking over the data of %s: %w", c.read().State.Node, failure)
			}
		}
		for _, c := range h.claims.all() {
			if c.By.Spool == h.Spool.ID() && c.Stage == adopted && isCopied(c.HandOver) {
				c.Stage = copied
				err = cmp.Or(err, h.claims.put(ctx, c))
			}
		}
		if ctx.Err() == nil && (len(retired) > 0 || err != nil) {
			h.report(err)
		}
		if time.Since(tidied) > time.Hour {
			tidied = time.Now()
			h.claims.forgetOld(ctx)
		}
	}
}

// takeOver returns nil once nothing is left of a copy. Every step can be repeated after a crash.
func (h *holder) takeOver(ctx context.Context, c *held) error {
	for {
		caughtUp, cancel := context.WithTimeout(ctx, commitWait)
		err := h.Cluster.CatchUp(caughtUp)
		if cancel(); err != nil {
			return err
		}
		earlier := h.claims.of(c.spoolID)
		if i := slices.IndexFunc(earlier, func(e claim) bool { return c.madeClaim(e) && e.Stage == claimed }); i >= 0 {
			if err := h.adopt(ctx, c, earlier[i]); err != nil {
				return err
			}
			continue
		}
		next := h.nextClaim(c, earlier)
		if !next.hasData() && slices.ContainsFunc(earlier, c.madeClaim) {
			break
		}
		if err := h.claims.add(ctx, next, earlier); err != nil && !errors.Is(err, fsm.ErrConflict) {
			return err
		}
	}
	c.destroy()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.retired = slices.DeleteFunc(h.retired, func(other *held) bool { return other == c })
	return nil
}

// nextClaim is for what a copy has that no earlier claim covers.
func (h *holder) nextClaim(c *held, earlier []claim) claim {
	was, members := c.read().State, h.Cluster.Members()
	var pieces []spool.Span
	for _, piece := range c.Spans() {
		if piece.To.Offset > was.Released {
			pieces = append(pieces, piece)
		}
	}
	log, names := spans{}.with(pieces...).without(was.Refused...), c.Kept()
	taken := map[string]bool{}
	for _, e := range earlier {
		log = log.without(e.Refused...)
		if e.Stage != copied && gone(members, e.By.Spool, e.By.NodeID) { // its data went with it
			continue
		}
		log = log.without(e.Spans...)
		for _, identity := range e.Zips {
			taken[identity] = true
		}
		// A complete copy of a later moment accounts for everything up to then: what it lacks was delivered.
		if e.Report.Complete && !was.Version.Time.IsZero() && e.Report.Version.compare(was.Version) >= 0 {
			log, names = log.from(e.Report.Version.End), nil
		}
	}
	next := claim{
		Spool: c.spoolID, By: h.nameOf(c), Stage: claimed, Time: time.Now().UTC(), Report: was.report,
		Spans: log[:min(len(log), claimSpans)], Refused: was.Refused, HandOver: was.HandOver,
	}
	for _, name := range names {
		if z, ok := forward.ParseKeptZip(name); ok && !taken[z.Identity()] {
			next.Zips, taken[z.Identity()] = append(next.Zips, z.Identity()), true
		}
	}
	if len(log) > claimSpans || len(next.Zips) > claimZips {
		next.Zips, next.Report.Complete = next.Zips[:min(len(next.Zips), claimZips)], false
	}
	for _, d := range was.Destinations {
		next.Destinations = append(next.Destinations, d.ID)
	}
	if !next.hasData() {
		next.Stage = copied
	}
	return next
}

func (h *holder) nameOf(c *held) copyName {
	return copyName{Copy: c.Name(), Spool: h.Spool.ID(), NodeID: h.Cluster.ID(), Node: h.Cluster.Name()}
}

// adopt makes the data of a claim this node's own, and deletes it from the copy as it goes.
func (h *holder) adopt(ctx context.Context, c *held, mine claim) error {
	was := c.read().State
	origin := forward.Origin{Node: was.Node, Spool: c.spoolID, Destinations: was.given(mine.Zips)}
	if len(origin.Destinations) == 0 { // the note was lost
		owed, err := h.forwarder.Owed()
		if err != nil {
			return err
		}
		for _, d := range owed.Destinations {
			if d.Until == nil {
				origin.Destinations = append(origin.Destinations, forward.Progress{ID: d.ID, Name: d.Name})
			}
		}
	}
	if err := h.adoptZips(ctx, c, origin, mine.Zips); err != nil {
		return err
	}
	todo := mine.Spans
	for _, piece := range c.Spans() {
		if slices.Equal(todo, todo.without(piece)) {
			continue
		}
		reader, from, err := c.Read(piece)
		if err = cmp.Or(err, h.mayAdopt(ctx)); err != nil {
			return err
		}
		err = h.forwarder.AdoptLog(ctx, origin, reader, from, func(offset int64) bool { return todo.has(piece.Salt, offset) })
		if reader.Close(); err != nil {
			return err
		}
		if todo = todo.without(piece); len(spans{piece}.without(mine.Spans...)) == 0 {
			c.RemovePiece(piece)
		}
	}
	h.Logger.Info("the data that was taken over is now this node's own", "from", was.Node, "items", was.Held.Items)
	h.announce(ctx) // from here on, a loss of the data is found in this node's reports
	mine.Stage = adopted
	return h.claims.put(ctx, mine)
}

func (h *holder) adoptZips(ctx context.Context, c *held, origin forward.Origin, identities []string) error {
	todo := map[string]bool{}
	for _, identity := range identities {
		todo[identity] = true
	}
	for _, name := range c.Kept() {
		z, ok := forward.ParseKeptZip(name)
		if !ok || !todo[z.Identity()] {
			continue
		}
		report, err := c.KeptNote(name)
		if err = cmp.Or(err, h.mayAdopt(ctx)); err != nil {
			return err
		}
		file, err := h.Spool.Disk().Open(c.KeptPath(name))
		if err != nil {
			return err
		}
		err = h.forwarder.AdoptZip(origin, z, file, report)
		if _ = file.Close(); err != nil {
			return err
		}
		c.RemoveKept(name)
		delete(todo, z.Identity())
	}
	return nil
}

func (h *holder) mayAdopt(ctx context.Context) error {
	if stats := h.Spool.Stats(); stats.UsedBytes > stats.LimitBytes/4*3 {
		return errSpoolBusy
	}
	return ctx.Err()
}
