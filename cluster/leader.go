package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/cluster/internal/link"
	"feedgate/fsm"
	"feedgate/internal/pause"
)

const (
	callPropose   = "cluster/propose"
	callReadIndex = "cluster/read-index"

	attemptTimeout = 15 * time.Second
	retryPause     = 50 * time.Millisecond
)

var (
	errNoLeader  = errors.New("there is no leader; a majority of the voters must be running and in touch")
	errNotLeader = errors.New("this node is no longer the leader")
)

// leaderWatch holds the leader's id, with a context that ends when it changes.
type leaderWatch struct {
	mu     sync.Mutex
	id     string
	tenure context.Context
	end    context.CancelFunc
	probes map[raft.ServerID]*termProbe // for the reads of this tenure
}

func (w *leaderWatch) get() (id string, tenure context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.id, w.tenure
}

func (w *leaderWatch) set(id string) (changed bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.end != nil {
		if id == w.id {
			return false
		}
		w.end()
	}
	w.id, w.probes = id, nil
	w.tenure, w.end = context.WithCancel(context.Background())
	return true
}

func (n *Node) followLeader(ctx context.Context, r *raft.Raft) {
	changes := make(chan raft.Observation, 1)
	observer := raft.NewObserver(changes, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	r.RegisterObserver(observer)
	defer r.DeregisterObserver(observer)
	for {
		if _, id := r.LeaderWithID(); n.leader.set(string(id)) && id != "" {
			n.logger.Info("new leader", "leader", n.nameOf(string(id)), "term", r.CurrentTerm())
		}
		select {
		case <-changes:
		case <-ctx.Done():
			return
		}
	}
}

// askLeader makes a call on whichever node leads, until it is answered or ctx ends. The call must be safe to repeat.
func askLeader[Request, Reply any](ctx context.Context, n *Node, name string, request Request,
	local func(context.Context, Request) (Reply, error),
) (Reply, error) {
	for {
		var reply Reply
		err := errNoLeader
		leader, tenure := n.leader.get()
		if leader != "" {
			attempt, cancel := context.WithTimeout(ctx, attemptTimeout)
			release := context.AfterFunc(tenure, cancel) // a frozen leader must not hold the call past its successor's election
			reply, err = ask(attempt, n, leader, name, request, local)
			release()
			cancel()
		}
		if err == nil {
			return reply, nil
		}
		if !pause.For(ctx, retryPause, tenure.Done()) {
			if errors.Is(err, ctx.Err()) {
				return reply, err
			}
			return reply, fmt.Errorf("%w (%w)", err, ctx.Err())
		}
	}
}

func ask[Request, Reply any](ctx context.Context, n *Node, id, name string, request Request,
	local func(context.Context, Request) (Reply, error),
) (Reply, error) {
	if id == n.id {
		return local(ctx, request)
	}
	return link.Call[Reply](ctx, n.calls, id, name, request)
}

type committed struct {
	Index   uint64      `json:"index"`
	Outcome fsm.Outcome `json:"outcome"`
	// Behind names the members that cannot read the command. If there are any, nothing was committed.
	Behind []string `json:"behind,omitempty"`
}

// Propose commits a command through the leader, and returns once it has been applied on this node.
//
// It retries through elections until ctx ends. fsm.ErrConflict may therefore be a conflict with an earlier try of this
// very command. After any error but fsm's own and an *UpgradeError, the command may or may not take effect.
func (n *Node) Propose(ctx context.Context, command fsm.Command) error {
	if command.Needs > n.State().Level() { // a leader that cannot read the command would only fail to, again and again
		if err := n.Require(command.Needs); err != nil {
			return err
		}
	}
	result, err := askLeader(ctx, n, callPropose, command.Encode(), n.commit)
	if err != nil {
		return err
	}
	if len(result.Behind) > 0 {
		return &UpgradeError{Nodes: result.Behind}
	}
	if command.Op != fsm.StageChunk { // nobody reads a chunk, so the next need not wait for it
		if err := n.storage.machine.Await(ctx, result.Index); err != nil {
			return err
		}
	}
	return result.Outcome.Err()
}

func (n *Node) commit(ctx context.Context, encoded []byte) (committed, error) {
	command, err := fsm.DecodeCommand(encoded) // what the leader cannot apply must never enter the log
	if err != nil {
		return committed{}, err
	}
	r := n.raft.Load()
	if r == nil {
		return committed{}, errNotLeader
	}
	if command.Needs > n.State().Level() {
		// No node may be admitted between this check and the entry that raises the state's level.
		n.membersMu.Lock()
		defer n.membersMu.Unlock()
		if _, err := n.leading(ctx); err != nil {
			return committed{}, err
		}
		if behind := n.behind(command.Needs, n.memberIDs()); len(behind) > 0 {
			return committed{Behind: behind}, nil
		}
		var cancel context.CancelFunc // a caller that gives up must not end the wait for that entry
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), attemptTimeout)
		defer cancel()
	}
	future := r.Apply(encoded, rpcTimeout)
	if err := await(ctx, future); err != nil {
		return committed{}, err
	}
	if command.Op != fsm.StageChunk {
		// Followers learn of a commit only from the next append. A barrier sends one now, not in 50 to 100 ms.
		r.Barrier(time.Millisecond)
	}
	outcome, applied := future.Response().(fsm.Outcome)
	if !applied {
		return committed{}, errNotLeader
	}
	return committed{Index: future.Index(), Outcome: outcome}, nil
}

// CatchUp returns once State holds everything that was committed before the call. It needs a quorum, and writes nothing.
func (n *Node) CatchUp(ctx context.Context) error {
	index, err := askLeader(ctx, n, callReadIndex, struct{}{}, n.readIndex)
	if err != nil {
		return err
	}
	return n.storage.machine.Await(ctx, index)
}

// leading returns Raft if this node leads and its state holds all that earlier leaders committed. It asks the others
// only once in a term, and so may be wrong for as long as the leader's lease.
func (n *Node) leading(ctx context.Context) (*raft.Raft, error) {
	r := n.raft.Load()
	if r == nil || r.State() != raft.Leader {
		return nil, errNotLeader
	}
	if term := r.CurrentTerm(); n.settledTerm.Load() != term {
		if err := await(ctx, r.Barrier(rpcTimeout)); err != nil {
			return nil, err
		}
		n.settledTerm.Store(term)
	}
	return r, nil
}

// await is future.Error, cut short by ctx. Raft can leave a future unanswered when it shuts down.
func await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
