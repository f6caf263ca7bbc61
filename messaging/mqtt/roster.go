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
	// Unfinished is set only in an answer, on an earlier connection that may have publishes to store. To the first release
	// that is a claim which has lost.
	Unfinished bool `json:",omitempty"`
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
	turns   map[clientName][]*turn // the connections that have not left, oldest first
	missed  map[string]bool        // the members that may not have heard a claim
}

func newRoster(node *cluster.Node) *roster {
	r := &roster{node: node, holders: map[clientName]holder{}, turns: map[clientName][]*turn{}, missed: map[string]bool{}}
	cluster.Handle(node, claimCall, func(_ context.Context, claims []claim) ([]claim, error) { return r.hear(claims), nil })
	return r
}

// enter returns once the older connections of that name have been ended, on the nodes that answer.
func (r *roster) enter(ctx context.Context, name clientName, end func(error)) *turn {
	r.mu.Lock()
	r.clock = max(r.clock+1, time.Now().UnixNano())
	own := claim{Name: name, Stamp: r.clock, Node: r.node.ID()}
	t := &turn{claim: own, roster: r, left: make(chan struct{})}
	for _, earlier := range r.turns[name] {
		t.earlier = append(t.earlier, earlier.left)
	}
	if old, held := r.holders[name]; held {
		old.end(errReplaced)
	}
	r.holders[name], r.turns[name] = holder{own, end}, append(r.turns[name], t)
	r.mu.Unlock()

	var calls sync.WaitGroup
	for _, member := range r.node.Members() {
		if member.ID != own.Node {
			calls.Go(func() {
				if t.isUnfinishedOn(ctx, member) {
					r.mu.Lock()
					defer r.mu.Unlock()
					t.elsewhere = append(t.elsewhere, member)
				}
			})
		}
	}
	calls.Wait()
	return t
}

// hear ends the connections that claims replace, and returns the claims here that replace some of them, or
// that they must wait for.
func (r *roster) hear(claims []claim) (answer []claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range claims {
		r.clock = max(r.clock, c.Stamp)
		if h, held := r.holders[c.Name]; held && c.after(h.claim) {
			h.end(errReplaced)
		} else if held {
			answer = append(answer, h.claim)
		}
		if turns := r.turns[c.Name]; len(turns) > 0 && c.after(turns[0].claim) {
			earlier := turns[0].claim
			earlier.Unfinished = true
			answer = append(answer, earlier)
		}
	}
	return answer
}

func (r *roster) tell(ctx context.Context, member cluster.Member, claims []claim) (answer []claim, heard bool) {
	if member.Alive {
		ctx, cancel := context.WithTimeout(ctx, claimTime)
		defer cancel()
		if answer, err := cluster.Call[[]claim](ctx, r.node, member.ID, claimCall, claims); err == nil {
			r.hear(answer)
			return answer, true
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missed[member.ID] = true
	return nil, false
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
			if !missed[member.ID] {
				continue
			}
			if _, heard := r.tell(ctx, member, nil); heard {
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
		if _, heard := r.tell(ctx, member, some); !heard {
			return
		}
	}
}
