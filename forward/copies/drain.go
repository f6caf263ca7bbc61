package copies

import (
	"context"
	"errors"
	"fmt"
	"time"

	"feedgate/forward"
	"feedgate/internal/pause"
)

const (
	// tryFirst is how long the destinations get before a hand-over begins.
	tryFirst = 2 * time.Second
	// handOverEvery is the least time between two requests to take the backlog over, and handOverTries their most.
	handOverEvery = 5 * time.Second
	handOverTries = 5
	holderWait    = 10 * time.Second
)

// handOver is the wish that the holder take this node's backlog over. It is guarded by the owner's mu.
type handOver struct {
	wanted bool
	asked  time.Time
	tries  int
}

// due reports whether to ask the holder now, and counts that.
func (h *handOver) due() bool {
	if !h.wanted || time.Since(h.asked) < handOverEvery {
		return false
	}
	h.asked = time.Now()
	h.tries++
	return true
}

// Drain returns nil once this node can be switched off for good: it has no undelivered data, and no copy that another
// node depends on. With handOver, its holder takes what cannot be delivered now. It takes no more copies until Resume.
func (s *Service) Drain(ctx context.Context, handOver bool) (err error) {
	s.holder.refusing.Store(true)
	for {
		if handOver {
			err = s.handOverBacklog(ctx)
		} else {
			err = s.forwarder.Drain(ctx)
		}
		if err != nil || s.holder.dependent() == nil {
			break
		}
		if err = s.holder.awaitNeedless(ctx); err != nil { // which may end in a takeover, and so in more to deliver
			break
		}
	}
	s.reportNow(ctx)
	return err
}

// Resume undoes Drain.
func (s *Service) Resume() { s.holder.refusing.Store(false) }

func (o *owner) handOverBacklog(ctx context.Context) error {
	o.handingOver.Add(1)
	defer o.handingOver.Add(-1)
	defer o.wantHandOver(false)
	lastHolder, lastQuorum, firstTries := time.Now(), time.Now(), o.wantHandOver(false).tries
	for wait := tryFirst; ; wait = beat {
		try, cancel := context.WithTimeout(ctx, wait)
		err := o.forwarder.Drain(try)
		if errors.Is(err, forward.ErrSetAside) {
			pause.For(try, beat, nil)
		}
		if cancel(); err == nil || ctx.Err() != nil {
			return err
		}
		if o.hasHolder.Load() {
			lastHolder = time.Now()
		}
		if o.Cluster.InTouch() {
			lastQuorum = time.Now()
		}
		underWay := o.underWay(o.claims.of(o.Spool.ID()))
		switch asked := o.wantHandOver(!underWay && o.Cluster.InTouch()); {
		case underWay:
		case time.Since(lastHolder) > holderWait:
			return fmt.Errorf("%w: %s", ErrNoHandOver, o.whyNoHolder())
		case time.Since(lastQuorum) > holderWait:
			return fmt.Errorf("%w: it needs a quorum", ErrNoHandOver)
		case asked.tries-firstTries > handOverTries:
			return fmt.Errorf("%w: some of it stays here after %d tries; see feedgate failed list", ErrNoHandOver, handOverTries)
		}
	}
}

// ErrNoHandOver means that a drain could not give this node's backlog to another.
var ErrNoHandOver = errors.New("the backlog cannot be handed over")

func (o *owner) wantHandOver(wanted bool) handOver {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handOver.wanted = wanted
	return o.handOver
}

// awaitNeedless waits until each owner has its data on another holder, or has been taken over.
func (h *holder) awaitNeedless(ctx context.Context) error {
	for {
		err := h.dependent()
		if err == nil {
			return nil
		}
		if !pause.For(ctx, redial, nil) {
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

// dependent says who would lose a copy with this node. An owner that has no other node to turn to is not waited for.
func (h *holder) dependent() error {
	for _, c := range h.allCopies() {
		switch n := c.read(); {
		case n.Retired:
			return fmt.Errorf("this node is taking over the data of %s", n.State.Node)
		case !c.owes():
		case !c.heard():
			return fmt.Errorf("this node holds a copy for %s, which is silent; start or remove that node, or wait for spool.takeoverAfter", n.State.Node)
		case n.State.Holder != "":
			return fmt.Errorf("%s is still copying its data to another holder", n.State.Node)
		}
	}
	return nil
}
