// Package cluster keeps one fsm.State the same on every node, with hashicorp/raft.
//
// Reading the state never waits for another node. Writing needs a quorum, and works on any node. Nodes find each other
// by gossip and prove themselves with the shared secret. docs/architecture.md explains why formation and changes of
// membership are safe.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"feedgate/cluster/internal/gossip"
	"feedgate/cluster/internal/link"
	"feedgate/cluster/secret"
	"feedgate/fsm"
	"feedgate/internal/release"
)

// Options describes one node.
type Options struct {
	Config
	Name          string
	Dir           string
	RaftListen    string
	GossipListen  string
	AdvertiseHost string
	Join          []string
	Expect        int
	Keys          *secret.Keys
	// Tags are a few short facts that other nodes see in Member.Tags.
	Tags map[string]string
	// Agree names the tags that should be the same on every node, each with the words for it in a warning.
	Agree map[string]string
	// Reads is what this node announces. Zero announces nothing, as the first release does.
	Reads  release.Level
	Logger *slog.Logger
}

// Node is this process's part in the cluster.
type Node struct {
	options       Options
	logger        *slog.Logger
	id            string
	storage       *storage
	gossip        *gossip.Gossip
	link          *link.Link
	calls         *link.Caller
	introductions *link.Caller
	network       *raft.NetworkTransport
	health        *health
	leader        leaderWatch

	raft        atomic.Pointer[raft.Raft] // nil until this node is in a cluster
	settledTerm atomic.Uint64             // the term in which this node, as leader, has applied all earlier entries
	membersMu   sync.Mutex                // one change of membership at a time
	closed      atomic.Bool
}

// Open loads the node's state and binds its ports. The caller must then call Run, or Close.
func Open(o Options) (_ *Node, err error) {
	n := &Node{options: o, logger: o.Logger}
	if n.storage, err = openStorage(o.Dir, o.Logger); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = n.Close()
		}
	}()
	me := n.storage.self()
	if me.Cluster == "" && n.State().Index > 0 {
		return nil, fmt.Errorf("%s has lost its Raft log; move that directory away to rejoin as a new member, "+
			"or run `feedgate recover` if no other node is left", o.Dir)
	}
	n.id = me.ID
	n.health = newHealth(o.Config, n.storage.machine.Trusted(), o.Logger)
	if me.Removed {
		n.health.refuse(topicMembership, errRemoved)
	}
	n.leader.set("")
	if err := n.listen(me); err != nil {
		return nil, err
	}
	link.Handle(n.introductions, callDescribe, n.describe)
	link.Handle(n.introductions, callPledge, n.answerPledge)
	link.Handle(n.calls, callPropose, n.commit)
	link.Handle(n.calls, callReadIndex, n.readIndex)
	link.Handle(n.calls, callCheckIn, n.answerCheckIn)
	link.Handle(n.calls, callRemove, n.answerRemove)
	return n, nil
}

func (n *Node) listen(me self) error {
	o := n.options
	tlsConfig, err := o.Keys.TLS()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", o.RaftListen)
	if err != nil {
		return fmt.Errorf("--raft-listen: %w", err)
	}
	n.gossip, err = gossip.Start(gossip.Options{
		Self:          gossip.Peer{ID: n.id, Name: o.Name, Reads: o.Reads, Tags: o.Tags},
		Listen:        o.GossipListen,
		AdvertiseHost: o.AdvertiseHost,
		RaftAddress:   listener.Addr().(*net.TCPAddr).AddrPort(),
		Keys:          o.Keys.Derive("gossip"),
		Seeds:         o.Join,
		Remembered:    me.Peers,
		Logger:        o.Logger,
	})
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	n.link = link.New(listener, link.Options{
		NodeID:    n.id,
		ClusterID: func() string { return n.storage.self().Cluster },
		AddressOf: func(id string) (string, bool) {
			peer, _ := n.gossip.Find(id)
			return peer.Address, peer.Address != ""
		},
		TLS: tlsConfig,
	})
	n.calls, n.introductions = n.link.NewCaller(link.Calls), n.link.NewCaller(link.Introductions)
	return nil
}

// Run forms or joins the cluster and takes part in it until ctx ends. It then hands over leadership and closes the
// node. It returns early only if the node cannot safely go on.
func (n *Node) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer context.AfterFunc(n.storage.machine.Halted(), cancel)()
	var workers sync.WaitGroup
	workers.Go(func() { n.gossip.Run(ctx, func() bool { return n.raft.Load() == nil }) })

	var err error
	if n.findCluster(ctx) {
		if err = n.startRaft(ctx, &workers); err == nil {
			workers.Go(func() { n.watchPeers(ctx) })
			n.checkInRegularly(ctx)
			n.handOver()
		}
	}
	cancel()
	workers.Wait()
	return errors.Join(err, context.Cause(n.storage.machine.Halted()), n.Close())
}

// Close releases a node that will not be run. After Run, or a first Close, it does nothing.
func (n *Node) Close() error {
	if n.closed.Swap(true) {
		return nil
	}
	var stopped raft.Future
	if r := n.raft.Load(); r != nil {
		stopped = r.Shutdown()
		_ = n.network.Close() // before the link, or it logs the end of its listener as a fault
	}
	if n.link != nil {
		n.link.Close() // frees Raft's goroutines from calls to peers that do not answer
		n.gossip.Close()
	}
	var err error
	if stopped != nil {
		err = stopped.Error()
	}
	return errors.Join(err, n.storage.close())
}

// ID returns this node's Raft id, which lasts as long as its data directory.
func (n *Node) ID() string { return n.id }

// Name returns this node's name.
func (n *Node) Name() string { return n.options.Name }

// State returns this node's applied state.
func (n *Node) State() *fsm.State { return n.storage.machine.State() }

// Changed returns a channel that is closed when State next changes. Take it before reading State.
func (n *Node) Changed() <-chan struct{} { return n.storage.machine.Changed() }

// Watch calls watch with the current state, and with each later one before State returns it. keys are the storage keys
// that changed, or nil if any may have. watch holds up replication on this node, and must not call Propose.
func (n *Node) Watch(watch func(state *fsm.State, keys []string)) { n.storage.machine.Watch(watch) }

// Ready returns nil if State is fit to authenticate senders, and otherwise why not. It is cheap.
func (n *Node) Ready() error { return n.health.ready() }

// Handle answers the named call from other members. An error reaches the caller as its text.
func Handle[Request, Reply any](n *Node, name string, answer func(context.Context, Request) (Reply, error)) {
	link.Handle(n.calls, name, answer)
}

// Call makes the named call on a member, which may be this node. After an error it may or may not have acted.
// A call or field that came after the first release needs Require first.
func Call[Reply any](ctx context.Context, n *Node, memberID, name string, request any) (Reply, error) {
	reply, err := link.Call[Reply](ctx, n.calls, memberID, name, request)
	if errors.Is(err, link.ErrUnknownCall) && n.reads(memberID) < n.options.Reads {
		err = &UpgradeError{Nodes: []string{n.nameOf(memberID)}}
	}
	return reply, err
}
