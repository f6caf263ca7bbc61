package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/internal/pause"
	"feedgate/internal/release"
)

const callCheckIn = "cluster/check-in"

var errRemoved = errors.New("this node was removed from the cluster; to add it again, stop it and move the " +
	"cluster directory in its data directory away")

// checkIn is what every node, the leader too, tells the leader regularly. It is how a node joins, earns its vote,
// learns that it was removed, and knows how fresh its state is.
type checkIn struct {
	ID       string        `json:"id"`
	Name     string        `json:"name"`
	CaughtUp bool          `json:"caughtUp"`
	Reads    release.Level `json:"reads,omitempty"`
}

type checkInReply struct {
	Index   uint64    `json:"index"`
	Member  bool      `json:"member"`
	Removed bool      `json:"removed,omitempty"`
	Problem string    `json:"problem,omitempty"`
	Time    time.Time `json:"time,omitzero"` // by the leader's clock
}

func (n *Node) checkInRegularly(ctx context.Context) {
	caughtUp := false
	var ledSince time.Time
	var awaited target
	for {
		leader, tenure := n.leader.get()
		if leader == "" {
			ledSince = time.Time{}
		} else if ledSince.IsZero() {
			ledSince = time.Now()
		}
		wait, wasCaughtUp := n.options.ElectionTimeout.Std(), caughtUp
		caughtUp = n.checkIn(ctx, tenure, caughtUp, &awaited)
		if n.health.checkLag(ledSince); !caughtUp {
			wait = 4 * retryPause
		} else if !wasCaughtUp {
			wait = 0 // claim the vote
		}
		if !pause.For(ctx, wait, tenure.Done()) {
			return
		}
	}
}

// checkIn reports whether this node now has all that the leader had when it asked. awaited is the oldest answer
// that the state has yet to reach, by which a node that is always a little behind knows how much.
func (n *Node) checkIn(ctx, tenure context.Context, wasCaughtUp bool, awaited *target) bool {
	ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
	defer cancel()
	defer context.AfterFunc(tenure, cancel)()
	leader, _ := n.leader.get()
	heard := leader != ""
	if !heard {
		if leader = n.findLeader(ctx); leader == "" {
			return false
		}
	}
	asked := time.Now()
	reply, err := ask(ctx, n, leader, callCheckIn, checkIn{n.id, n.options.Name, wasCaughtUp, n.options.Reads}, n.answerCheckIn)
	if err != nil || !n.noteStanding(reply) {
		return false
	}
	n.health.sawLeader(reply.Index, heard)
	n.health.report(topicClock, compareClocks(asked, reply.Time, time.Now()))
	if n.State().Index >= awaited.index {
		n.health.reached(*awaited)
		*awaited = target{reply.Index, asked}
	}

	// Ask again well within CatchUpWait, so that a long catch-up is not taken for a lost quorum.
	ctx, stopWaiting := context.WithTimeout(ctx, n.options.ElectionTimeout.Std())
	defer stopWaiting()
	if n.storage.machine.Await(ctx, reply.Index) != nil {
		return false
	}
	if _, member := n.server(n.id); !member {
		return false
	}
	n.health.report(topicDisk, n.storage.machine.CaughtUp())
	n.health.caughtUp(asked)
	return true
}

// noteStanding reports whether the leader counts this node as a member.
func (n *Node) noteStanding(reply checkInReply) bool {
	var problem error
	if reply.Problem != "" {
		problem = errors.New(reply.Problem)
	}
	switch {
	case reply.Removed:
		n.health.refuse(topicMembership, errRemoved)
		if !n.storage.self().Removed {
			n.health.report(topicDisk, n.storage.update(func(me *self) error {
				me.Removed = true
				return nil
			}))
		}
	case reply.Member:
		n.health.report(topicMembership, problem)
	default:
		n.health.refuse(topicMembership, problem)
	}
	return reply.Member
}

func (n *Node) answerCheckIn(ctx context.Context, from checkIn) (checkInReply, error) {
	r, err := n.leading(ctx)
	if err != nil {
		return checkInReply{}, err
	}
	if from.ID == n.id {
		if err := n.tidyMembers(ctx, r); err != nil {
			return checkInReply{}, err
		}
	}
	record := n.memberRecord(from.ID)
	if record.Removed {
		return checkInReply{Removed: true}, nil
	}
	var reply checkInReply
	server, member := n.server(from.ID)
	if !member || record.Name != from.Name || record.Reads != from.Reads {
		err = n.admit(ctx, r, from)
	} else if server.Suffrage != raft.Voter && from.CaughtUp {
		err = n.promote(ctx, r, from)
	}
	if refused := new(refusal); errors.As(err, refused) {
		reply.Problem = refused.Error()
	} else if err != nil {
		return reply, fmt.Errorf("check in %s: %w", from.Name, err)
	}
	_, reply.Member = n.server(from.ID)
	reply.Index, reply.Time = n.State().Index, time.Now().UTC()
	return reply, nil
}
