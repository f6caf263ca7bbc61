package copies

import (
	"context"
	"errors"
	"sync"
	"time"

	"feedgate/internal/pause"
	"feedgate/store/spool"
)

const (
	// answerWait is how long a node may leave a report unanswered before its session ends.
	answerWait = 1250 * time.Millisecond
	// diskWait is for steps that no sender waits for, and that need the holder's disk.
	diskWait = 30 * time.Second
	redial   = 100 * time.Millisecond
)

// session is a time in which the owner knows what a peer's copy holds. After any doubt it ends, and the next one
// begins by asking.
type session struct {
	peer  *peer
	copy  copyName
	id    string
	ctx   context.Context
	end   context.CancelCauseFunc
	idle  chan *conn
	live  *conn         // for the spool's writer
	nudge chan struct{} // there is a new plan to tell
	work  chan struct{} // there is a new plan to carry out

	zipsMu   sync.Mutex
	zips     map[string]bool // the names that the copy has
	removals []string        // those that it is yet to be told to delete

	// Guarded by the owner's mu.
	open, leaving bool
	busy          int   // users that may add to covered
	covered       spans // unsalted
	filling       spans // being copied outside a batch
	floor         int64 // before this offset, the copy may lack frames that count as covered
	room, holds   int64
	lacking       int64 // the room that it would need to be complete
	planned, told *plan
}

// errReopen ends a session that can open again at once.
var errReopen = errors.New("the session is being opened again")

// usable is called with the owner's mu held. s may be nil.
func (s *session) usable() bool { return s != nil && s.open && !s.leaving && s.ctx.Err() == nil }

func (o *owner) keepSession(ctx context.Context, p *peer) {
	for wait := time.Duration(0); pause.For(ctx, wait, nil); {
		s := &session{peer: p, id: spool.NewID(), idle: make(chan *conn, 2*bodyConnections), nudge: make(chan struct{}, 1), work: make(chan struct{}, 1)}
		s.ctx, s.end = context.WithCancelCause(ctx)
		s.end(o.runSession(s))
		cause := context.Cause(s.ctx)

		o.mu.Lock()
		p.problem, p.awaited, wait = cause.Error(), time.Time{}, redial
		switch {
		case errors.Is(cause, errReopen):
			p.awaited, wait = time.Now().Add(searchWait), 0
		case s.open: // the fault may have been a pause of this node, or of the connection alone
			p.awaited, p.failedAt, wait = time.Now().Add(2*redial), time.Now(), 0
		}
		if ctx.Err() == nil {
			o.choose()
		}
		o.mu.Unlock()
	}
}

// runSession returns why the session ended.
func (o *owner) runSession(s *session) error {
	raw, err := o.Cluster.DialForCopies(s.ctx, s.peer.id)
	if err != nil {
		return err
	}
	control := newConn(s.ctx, raw)
	control.patience = diskWait
	if err := o.greet(s, control); err != nil {
		return err
	}
	o.plan()
	if err := o.tell(s, control); err != nil {
		return err
	}
	var filler sync.WaitGroup
	defer filler.Wait()
	filler.Go(func() { o.keepFilling(s) })
	for err == nil && pause.For(s.ctx, beat, s.nudge) {
		err = o.tell(s, control)
	}
	s.end(err)
	return err
}

// greet learns what the copy holds, and has it cut what this node's log does not have.
func (o *owner) greet(s *session, control *conn) error {
	has, err := control.call(request{Op: opHello, Spool: o.Spool.ID(), NodeID: o.Cluster.ID(), Session: s.id})
	if err != nil {
		return err
	}
	var cuts []cut
	for _, piece := range has.Pieces {
		if same, refused := o.Spool.Judge(piece); same < piece.To.Offset {
			cuts = append(cuts, cut{Piece: piece, From: same, Rescue: !refused})
		}
	}
	if len(cuts) > 0 {
		if has, err = control.call(request{Op: opSettle, Cuts: cuts}); err != nil {
			return err
		}
	}
	s.copy, s.zips = has.Copy, make(map[string]bool, len(has.Zips))
	for _, name := range has.Zips {
		s.zips[name] = true
	}
	for i, piece := range has.Pieces {
		has.Pieces[i] = unsalted(piece)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	s.covered, s.peer.session = spans{}.with(has.Pieces...), s
	return nil
}

// tell sends the latest plan's state, or else only shows that this node lives. The first must be synced before the
// copy takes any data, since it names the destinations.
func (o *owner) tell(s *session, control *conn) error {
	o.mu.Lock()
	p, told, first, leaving := s.planned, s.told, !s.open, s.leaving
	o.mu.Unlock()
	if p == nil {
		return errors.New("this node cannot list what it has yet to deliver")
	}
	q := request{Op: opState, Save: first || p != told && p.final}
	if leaving {
		q.Op = opDiscard
	} else if p != told {
		q.State = &p.state
		s.zipsMu.Lock()
		q.Remove, s.removals = s.removals, nil
		s.zipsMu.Unlock()
	}
	if control.patience = o.allow(s, answerWait); first || leaving {
		control.patience = diskWait
	}
	answer, err := control.call(q)
	if leaving || q.State != nil && q.State.HandOver {
		return errReopen
	} else if err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	s.open, s.told, s.room, s.holds, s.peer.awaited = true, p, answer.Room, answer.Holds, time.Time{}
	if s.room < leastRoom {
		s.peer.problem = "it has no room, or is being drained"
	} else if time.Now().After(s.peer.barred) {
		s.peer.problem = ""
	}
	o.choose()
	raise(s.work)
	return nil
}

func raise(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// reportNow returns once every node that answers has synced a report of this moment.
func (o *owner) reportNow(ctx context.Context) {
	began := time.Now()
	o.planAs(true)
	o.awaitSessions(ctx, answerWait, func(s *session) bool { return !s.usable() || !s.told.state.Version.Time.Before(began) })
}

// awaitSessions waits until done holds for the latest session of each peer, which may be nil. done is called under mu.
func (o *owner) awaitSessions(ctx context.Context, longest time.Duration, done func(*session) bool) {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	for {
		o.mu.Lock()
		all, changed := true, o.changed
		for _, p := range o.peers {
			all = all && done(p.session)
		}
		o.mu.Unlock()
		if all || !pause.For(ctx, longest, changed) {
			return
		}
	}
}

// connect returns a connection of the session. The caller closes it, or gives it back when it is ready for more.
func (o *owner) connect(s *session, patience time.Duration) (c *conn, err error) {
	select {
	case c = <-s.idle:
	default:
		ctx, cancel := context.WithTimeout(s.ctx, patience)
		defer cancel()
		raw, err := o.Cluster.DialForCopies(ctx, s.peer.id)
		if err != nil {
			return nil, err
		}
		c = newConn(s.ctx, raw)
		c.write(request{Op: opAttach, Spool: o.Spool.ID(), Session: s.id})
	}
	c.patience = patience
	return c, nil
}

func (s *session) giveBack(c *conn) {
	select {
	case s.idle <- c:
	default:
		c.close()
	}
}
