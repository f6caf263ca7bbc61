package copies

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"feedgate/cluster"
	"feedgate/internal/pause"
	"feedgate/internal/release"
)

const (
	callAsk = "copies/ask"
	askWait = time.Second
)

// question is about a spool whose node does not answer, or which has just come back.
type question struct {
	Spool  string `json:"spool"`
	Claims bool   `json:"claims,omitempty"`
}

type answer struct {
	InTouch bool `json:"inTouch"`
	Heard   bool `json:"heard"`
	// Unclaimed is the version of a copy that must be and has not been claimed.
	Unclaimed *version `json:"unclaimed,omitempty"`
	Node      string   `json:"node"`
	Claims    []claim  `json:"claims,omitempty"`
}

func (h *holder) answer(_ context.Context, q question) (answer, error) {
	a, claims := answer{InTouch: h.Cluster.InTouch(), Node: h.Cluster.Name()}, h.claims.of(q.Spool)
	if q.Claims {
		a.Claims = claims
	}
	for _, c := range h.allCopies() {
		if c.spoolID != q.Spool {
			continue
		}
		a.Heard = a.Heard || c.heard()
		v := c.read().State.Version
		if c.mustClaim() && !slices.ContainsFunc(claims, c.madeClaim) && (a.Unclaimed == nil || v.compare(*a.Unclaimed) > 0) {
			a.Unclaimed = &v
		}
	}
	return a, nil
}

func (c *held) madeClaim(made claim) bool { return made.By.Copy == c.Name() }

// askOthers returns the answers of the members that give one in time. It leaves out the node with the id except.
func askOthers(ctx context.Context, node *cluster.Node, except string, q question) (answers []answer) {
	ctx, cancel := context.WithTimeout(ctx, askWait)
	defer cancel()
	var group sync.WaitGroup
	var mu sync.Mutex
	for _, m := range node.Members() {
		if m.ID == node.ID() || m.ID == except || m.Reads < release.Second {
			continue
		}
		group.Go(func() {
			if a, err := cluster.Call[answer](ctx, node, m.ID, callAsk, q); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers = append(answers, a)
			}
		})
	}
	group.Wait()
	return answers
}

// keepWatching counts each owner's silence, and retires the copies that are due. Without a quorum it does neither.
func (h *holder) keepWatching(ctx context.Context) {
	for last := time.Now(); pause.For(ctx, beat, nil); {
		passed := min(time.Since(last), 2*beat) // more means that this node was paused
		if last = time.Now(); !h.Cluster.InTouch() {
			continue
		}
		members := h.Cluster.Members()
		for _, c := range h.activeCopies() {
			if h.isDue(ctx, c, members, passed) {
				h.report(h.retire(c))
			}
		}
	}
}

func (h *holder) isDue(ctx context.Context, c *held, members []cluster.Member, passed time.Duration) bool {
	c.mu.Lock()
	c.silence += passed
	silence, was, v := c.silence, c.note.State, c.visit
	c.mu.Unlock()
	if was.NodeID == "" { // its first session is opening, or never did
		if silence > diskWait {
			h.discard(c, v)
		}
		return false
	}
	isGone := gone(members, c.spoolID, was.NodeID)
	if isGone && v != nil && !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == was.NodeID }) {
		v.end() // a node that was removed may still run
	}
	if silence < quietAfter || !isGone && (silence < h.Config.TakeoverAfter.Std() || !c.mustClaim() || wentBack(members, was.NodeID)) {
		return false
	}
	for _, a := range askOthers(ctx, h.Cluster, was.NodeID, question{Spool: c.spoolID}) {
		if a.Heard { // only the way from there to here is cut
			c.mu.Lock()
			c.silence = 0
			c.mu.Unlock()
			return false
		}
		// The copy that was told last knows best what was delivered, so it claims first.
		if a.InTouch && a.Unclaimed != nil && cmp.Or(a.Unclaimed.compare(was.Version), cmp.Compare(h.Cluster.Name(), a.Node)) > 0 {
			return false
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.silence >= silence
}

// wentBack reports whether a node runs a release that makes no copies, and so is silent while it delivers.
func wentBack(members []cluster.Member, nodeID string) bool {
	return slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == nodeID && m.Alive && m.Reads < release.Second })
}

// report notes, for status, why a takeover is held up, or with nil that it no longer is.
func (h *holder) report(err error) {
	text := ""
	if err != nil {
		text = err.Error()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if text != h.problem && text != "" {
		h.Logger.Warn("a takeover is held up, and will be tried again", "err", err)
	}
	h.problem = text
}
