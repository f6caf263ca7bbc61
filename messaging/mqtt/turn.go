package mqtt

import (
	"context"
	"errors"
	"slices"
	"time"

	"feedgate/cluster"
	"feedgate/internal/pause"
)

const (
	// maxUnfinished bounds the connections of one name that have closed on a node with publishes still to store.
	maxUnfinished = 16
	// roomTime is the most that they can delay a CONNACK.
	roomTime = 5 * time.Second
	askPause = 100 * time.Millisecond
)

var errUnfinished = errors.New("too many earlier connections of this client are still storing their publishes")

// turn is a connection's place among those of its name. A closed connection may still have publishes to store, and those
// of a later one wait for them, so that a client's messages keep their order when it reconnects.
type turn struct {
	claim
	roster *roster
	left   chan struct{}

	earlier   []chan struct{}  // on this node, oldest first
	elsewhere []cluster.Member // the nodes that have earlier ones
}

// awaitRoom fails if a client goes on reconnecting faster than its publishes are stored.
func (t *turn) awaitRoom(ctx context.Context) error {
	if len(t.earlier) < maxUnfinished {
		return nil
	}
	select {
	case <-t.earlier[len(t.earlier)-maxUnfinished]:
		return nil
	case <-ctx.Done():
	case <-time.After(roomTime):
	}
	return errUnfinished
}

// awaitEarlier gives up on a node that does not answer, and on all other nodes once hurry is closed.
func (t *turn) awaitEarlier(ctx context.Context, hurry <-chan struct{}) {
	for _, left := range t.earlier {
		select {
		case <-left:
		case <-ctx.Done():
		}
	}
	for _, member := range t.elsewhere {
		for !isClosed(hurry) && t.isUnfinishedOn(ctx, member) && pause.For(ctx, askPause, hurry) {
		}
	}
	t.earlier, t.elsewhere = nil, nil
}

// isUnfinishedOn tells a node of the connection, and reports whether it has earlier ones.
func (t *turn) isUnfinishedOn(ctx context.Context, member cluster.Member) bool {
	answer, _ := t.roster.tell(ctx, member, []claim{t.claim})
	return slices.ContainsFunc(answer, func(c claim) bool { return c.Unfinished })
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// leave is for when the connection has closed and stored all that it will.
func (t *turn) leave() {
	r := t.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.holders[t.Name].claim == t.claim {
		delete(r.holders, t.Name)
	}
	if r.turns[t.Name] = slices.DeleteFunc(r.turns[t.Name], func(other *turn) bool { return other == t }); len(r.turns[t.Name]) == 0 {
		delete(r.turns, t.Name)
	}
	close(t.left)
}
