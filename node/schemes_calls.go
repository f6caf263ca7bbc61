package node

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"feedgate/auth/timebase"
	"feedgate/cluster"
)

// The schemes' calls between nodes.
const (
	callSession      = "session"
	callAwaitVersion = "await-version"
)

const spreadTimeout = 2 * time.Second

// askSessionHome calls only a live member, because the id comes from the sender.
func (r replicated) askSessionHome(ctx context.Context, id string, q timebase.Question) (timebase.Answer, error) {
	if !slices.ContainsFunc(r.cluster.Members(), func(m cluster.Member) bool { return m.ID == id && m.Alive }) {
		return timebase.Answer{}, errors.New("no live member has this id")
	}
	return cluster.Call[timebase.Answer](ctx, r.cluster, id, callSession, q)
}

// spreadVersion gives the other live nodes a moment to apply a new signing key, so that its first token works on them.
func (r replicated) spreadVersion(ctx context.Context, version uint64) {
	ctx, cancel := context.WithTimeout(ctx, spreadTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for _, m := range r.cluster.Members() {
		if m.Alive && m.ID != r.cluster.ID() {
			// A node that does not answer gets the key with the rest of the state.
			calls.Go(func() { _, _ = cluster.Call[bool](ctx, r.cluster, m.ID, callAwaitVersion, version) })
		}
	}
	calls.Wait()
}

func (r replicated) awaitVersion(ctx context.Context, version uint64) (bool, error) {
	for {
		changed := r.store.Changed()
		if r.store.State().Version >= version {
			return true, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}
