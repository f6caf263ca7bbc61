package copies

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"feedgate/cluster"
	"feedgate/store/spool"
)

// visit is the holder's side of a session.
type visit struct {
	id    string
	ctx   context.Context
	end   context.CancelFunc
	users sync.WaitGroup // the connections that may touch the copy

	mu    sync.Mutex
	files map[int64]*spool.Incoming // synced, by token
}

func (h *holder) accept(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { _ = h.listener.Close() })()
	var group sync.WaitGroup
	defer group.Wait()
	for {
		raw, err := h.listener.Accept()
		if err != nil {
			return
		}
		group.Go(func() {
			c := newConn(ctx, raw)
			defer c.close()
			if err := h.serve(ctx, c); err != nil {
				c.patience = time.Second
				_ = c.send(reply{Error: err.Error()}) // the owner may have gone
			}
		})
	}
}

// serve answers one connection until it ends or a request fails.
func (h *holder) serve(ctx context.Context, c *conn) error {
	var first request
	if c.patience = diskWait; c.read(&first) != nil {
		return nil
	}
	copied, v, err := h.join(ctx, first)
	if err != nil {
		return err
	}
	defer context.AfterFunc(v.ctx, c.abort)()
	g := &guest{holder: h, conn: c, held: copied, visit: v, log: copied.NewAppender()}
	if first.Op == opHello {
		err = g.serveControl()
		v.end()
	} else {
		err = g.serveData()
	}
	g.log.Close()
	g.closeFile()
	v.users.Done()
	switch {
	case errors.Is(err, errDiscard):
		h.discard(copied, v)
	case errors.Is(err, errHandOver):
		return h.retire(copied)
	}
	return err
}

// join returns the session that a connection begins or belongs to, with the connection counted among its users.
func (h *holder) join(ctx context.Context, first request) (c *held, v *visit, err error) {
	if first.Op == opAttach {
		if c = h.copyOf(first.Spool); c != nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			if v = c.visit; v != nil && v.id == first.Session {
				v.users.Add(1)
				return c, v, nil
			}
		}
		return nil, nil, errors.New("the session has ended")
	}
	if first.Op != opHello || !spool.IsID(first.Spool) || first.Spool == h.Spool.ID() {
		return nil, nil, errors.New("it does not understand the greeting, or its data directory is a copy of this node's")
	}
	if !slices.ContainsFunc(h.Cluster.Members(), func(m cluster.Member) bool { return m.ID == first.NodeID }) {
		return nil, nil, errors.New("it does not know this node as a member")
	}
	h.changing.Lock()
	defer h.changing.Unlock()
	if c = h.copyOf(first.Spool); c == nil {
		if c, err = h.newHeld(first.Spool); err != nil {
			return nil, nil, err
		}
		h.mu.Lock()
		h.active[first.Spool] = c
		h.mu.Unlock()
	}
	c.endVisit()
	_ = c.tidy(true) // for its deletions, which must come before the owner is told what is here
	v = &visit{id: first.Session, files: map[int64]*spool.Incoming{}}
	v.ctx, v.end = context.WithCancel(ctx)
	v.users.Add(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.visit, c.fit, c.silence, c.note.Heard = v, false, 0, time.Now()
	return c, v, nil
}

// These end a session, after which the holder does what they say.
var (
	errDiscard  = errors.New("the copy is discarded")
	errHandOver = errors.New("the copy is taken over")
)
