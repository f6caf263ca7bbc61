package mqtt

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"feedgate/cluster"
)

const (
	claimCall = "mqtt/claim"
	// claimTime is the most that a node which does not answer can delay a CONNACK.
	claimTime    = 2 * time.Second
	settleEvery  = time.Second
	claimsAtOnce = 1000
)

var errReplaced = errors.New("a newer connection has the same tenant and client id")

type clientName struct{ Tenant, ID string }

// claim is one connection's hold on a name. Of two, the later wins.
type claim struct {
	Name clientName
	// Stamp is the time, but never less than any that the node has heard of, so a wrong clock does not change the order.
	Stamp int64
	Node  string
}

func (c claim) after(other claim) bool {
	return cmp.Or(cmp.Compare(c.Stamp, other.Stamp), cmp.Compare(c.Node, other.Node)) > 0
}

type holder struct {
	claim
	end func(error)
}

// roster keeps one connection for each name across the cluster. It needs no quorum: each node tells the others of a
// new connection, and tells one that was out of reach of all its connections when that one is back.
type roster struct {
	node *cluster.Node

	mu      sync.Mutex
	clock   int64
	holders map[clientName]holder
	missed  map[string]bool // the members that may not have heard a claim
}

func newRoster(node *cluster.Node) *roster {
	r := &roster{node: node, holders: map[clientName]holder{}, missed: map[string]bool{}}
	cluster.Handle(node, claimCall, func(_ context.Context, claims []claim) ([]claim, error) { return r.hear(claims), nil })
	return r
}

// enter returns once the older connections of that name have been ended, on the nodes that answer.
func (r *roster) enter(ctx context.Context, name clientName, end func(error)) (leave func()) {
	r.mu.Lock()
	r.clock = max(r.clock+1, time.Now().UnixNano())
	own := claim{name, r.clock, r.node.ID()}
	if old, held := r.holders[name]; held {
		old.end(errReplaced)
	}
	r.holders[name] = holder{own, end}
	r.mu.Unlock()

	var calls sync.WaitGroup
	for _, member := range r.node.Members() {
		if member.ID != own.Node {
			calls.Go(func() { r.tell(ctx, member, []claim{own}) })
		}
	}
	calls.Wait()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.holders[name].claim == own {
			delete(r.holders, name)
		}
	}
}

// hear ends the connections that claims replace, and returns the claims here that replace some of them.
func (r *roster) hear(claims []claim) (later []claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range claims {
		r.clock = max(r.clock, c.Stamp)
		if h, held := r.holders[c.Name]; held && c.after(h.claim) {
			h.end(errReplaced)
		} else if held {
			later = append(later, h.claim)
		}
	}
	return later
}

func (r *roster) tell(ctx context.Context, member cluster.Member, claims []claim) (heard bool) {
	if member.Alive {
		ctx, cancel := context.WithTimeout(ctx, claimTime)
		defer cancel()
		if later, err := cluster.Call[[]claim](ctx, r.node, member.ID, claimCall, claims); err == nil {
			r.hear(later)
			return true
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missed[member.ID] = true
	return false
}

func (r *roster) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(settleEvery):
		}
		r.mu.Lock()
		missed := r.missed
		r.missed = map[string]bool{}
		r.mu.Unlock()
		for _, member := range r.node.Members() {
			if missed[member.ID] && r.tell(ctx, member, nil) {
				r.settle(ctx, member)
			}
		}
	}
}

func (r *roster) settle(ctx context.Context, member cluster.Member) {
	r.mu.Lock()
	claims := make([]claim, 0, len(r.holders))
	for _, h := range r.holders {
		claims = append(claims, h.claim)
	}
	r.mu.Unlock()
	for some := range slices.Chunk(claims, claimsAtOnce) {
		if !r.tell(ctx, member, some) {
			return
		}
	}
}
