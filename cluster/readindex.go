package cluster

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

var errUnconfirmed = errors.New("a majority of the voters did not confirm the leader")

// readIndex returns the index of the last committed command, after a majority has confirmed that this node leads.
func (n *Node) readIndex(ctx context.Context, _ struct{}) (uint64, error) {
	r, err := n.leading(ctx)
	if err != nil {
		return 0, err
	}
	term, commit := n.settledTerm.Load(), r.CommitIndex()
	if err := n.confirmTerm(ctx, term); err != nil {
		return 0, err
	}
	if r.State() != raft.Leader || r.CurrentTerm() != term {
		return 0, errNotLeader
	}
	return n.lastCommand(commit, term)
}

// lastCommand looks for a committed command that this leader has yet to apply, since a follower may already show it.
// The commands of earlier terms are applied, and so are those that have left the log.
func (n *Node) lastCommand(commit, term uint64) (uint64, error) {
	for index := commit; index > n.State().Index; index-- {
		var entry raft.Log
		err := n.storage.log.GetLog(index, &entry)
		switch {
		case errors.Is(err, raft.ErrLogNotFound), err == nil && entry.Term < term:
			return n.State().Index, nil
		case err != nil, entry.Type == raft.LogCommand:
			return index, err
		}
	}
	return n.State().Index, nil
}

// confirmTerm returns nil if a majority of the voters, asked after the call began, knows of no later term. No other
// leader can then have been elected before the call.
//
// Raft's own VerifyLeader proves less: it counts members that have no vote, and answers that were already on their way.
func (n *Node) confirmTerm(ctx context.Context, term uint64) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	servers, voters := n.servers(), 0
	answers := make(chan bool, len(servers))
	for _, server := range servers {
		if server.Suffrage != raft.Voter {
			continue
		}
		if voters++; string(server.ID) == n.id {
			answers <- true // readIndex looks at this node's term last
			continue
		}
		go func() {
			theirs, err := n.leader.probeOf(server.ID).ask(ctx, func() (uint64, error) { return n.termOf(server) })
			answers <- err == nil && theirs <= term
		}()
	}
	for needed, left := voters/2+1, voters; needed > 0; left-- {
		if left < needed {
			return errUnconfirmed
		}
		select {
		case agrees := <-answers:
			if agrees {
				needed--
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// termOf sends an append of term 0. A voter of any release refuses it, changes nothing, and answers with its own term.
func (n *Node) termOf(server raft.Server) (uint64, error) {
	request := raft.AppendEntriesRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(n.id)}}
	var reply raft.AppendEntriesResponse
	err := pastDeadConnections(func() error { return n.network.AppendEntries(server.ID, server.Address, &request, &reply) })
	return reply.Term, err
}

// termProbe keeps one question at a time on its way to a voter. Reads that arrive meanwhile share the next.
type termProbe struct {
	turn  chan struct{} // guards term and err
	asked atomic.Uint64
	term  uint64
	err   error
}

func (w *leaderWatch) probeOf(id raft.ServerID) *termProbe {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.probes == nil {
		w.probes = map[raft.ServerID]*termProbe{}
	}
	if w.probes[id] == nil {
		w.probes[id] = &termProbe{turn: make(chan struct{}, 1)}
	}
	return w.probes[id]
}

// ask returns the answer to a question that was sent after the call began.
func (p *termProbe) ask(ctx context.Context, question func() (uint64, error)) (uint64, error) {
	before := p.asked.Load()
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	if p.asked.Load() == before {
		p.asked.Add(1)
		p.term, p.err = question()
	}
	return p.term, p.err
}
