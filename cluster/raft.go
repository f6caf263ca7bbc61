package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"feedgate/cluster/internal/link"
	"feedgate/cluster/internal/logbridge"
	"feedgate/fsm"
)

const (
	pooledConnections = 2
	rpcTimeout        = 5 * time.Second
	cachedEntries     = 32 // each may be a whole chunk
)

func (n *Node) startRaft(ctx context.Context, workers *sync.WaitGroup) error {
	if err := n.seedIfFounder(); err != nil {
		return fmt.Errorf("found the cluster: %w", err)
	}
	timeout := n.options.ElectionTimeout.Std()
	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(n.id)
	config.Logger = logbridge.Raft(n.logger)
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout+1, timeout+1, timeout
	config.SnapshotThreshold, config.TrailingLogs = n.options.SnapshotEvery, n.options.SnapshotEvery
	config.SnapshotInterval = 10 * timeout
	config.MaxAppendEntries = cachedEntries
	config.BatchApplyCh = true
	config.ShutdownOnRemove = false
	config.NoLegacyTelemetry = true

	log, err := raft.NewLogCache(cachedEntries, n.storage.log)
	if err != nil {
		return err
	}
	network := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:                  streamLayer{n.link.Listen(link.Raft), n.link},
		MaxPool:                 pooledConnections,
		MaxRPCsInFlight:         1, // no pipeline, so that every append goes through transport
		Timeout:                 rpcTimeout,
		Logger:                  config.Logger,
		MsgpackUseNewTimeFormat: true,
	})
	r, err := raft.NewRaft(config, n.storage.machine, log, n.storage.log, n.storage.snapshots, transport{network, n})
	if err != nil {
		return errors.Join(fmt.Errorf("start Raft from %s: %w", n.options.Dir, err), network.Close())
	}
	n.network = network
	n.raft.Store(r)
	workers.Go(func() { n.followLeader(ctx, r) })
	if len(n.servers()) > 1 {
		return nil
	}
	// Lowering the time-out makes Raft check it at once, so a cluster of one does not sit out a first time-out.
	lowered := r.ReloadableConfig()
	lowered.HeartbeatTimeout = timeout
	return r.ReloadConfig(lowered)
}

func (n *Node) seedIfFounder() error {
	founders := n.storage.self().Founders
	if !slices.ContainsFunc(founders, func(f founder) bool { return f.ID == n.id }) {
		return nil
	}
	if started, err := raft.HasExistingState(n.storage.log, n.storage.log, n.storage.snapshots); err != nil || started {
		return err
	}
	return n.storage.seed(fsm.Empty(), founders)
}

// servers returns the latest Raft configuration that this node has.
func (n *Node) servers() []raft.Server {
	if r := n.raft.Load(); r != nil {
		return r.GetConfiguration().Configuration().Servers
	}
	return nil
}

func (n *Node) server(id string) (raft.Server, bool) {
	for _, server := range n.servers() {
		if string(server.ID) == id {
			return server, true
		}
	}
	return raft.Server{}, false
}

// handOver passes leadership to a voter that answers, which spares the others an election time-out.
func (n *Node) handOver() {
	r := n.raft.Load()
	if r.State() != raft.Leader {
		return
	}
	for _, id := range n.answeringVoters(context.Background()) {
		if id != n.id && r.LeadershipTransferToServer(raft.ServerID(id), raft.ServerAddress(id)).Error() == nil {
			n.logger.Info("handed over leadership", "to", n.nameOf(id))
			return
		}
	}
}

type streamLayer struct {
	net.Listener
	link *link.Link
}

func (s streamLayer) Dial(id raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	conn, err := s.link.Dial(context.Background(), string(id), link.Raft)
	if err != nil {
		return nil, err
	}
	return &patientConn{Conn: conn}, nil
}

// transport keeps a peer's restart from slowing replication and elections.
type transport struct {
	*raft.NetworkTransport
	node *Node
}

// appendWhileLeading keeps trying while this node leads. If it returned each failure, Raft would back off for up to 10 s,
// and a returning node would go that long without the revocations that it missed. Heartbeats do not back off so far.
func (t transport) appendWhileLeading(id raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	heartbeat := request.PrevLogEntry == 0 && len(request.Entries) == 0
	for {
		err := t.NetworkTransport.AppendEntries(id, to, request, reply)
		r := t.node.raft.Load()
		if err == nil || heartbeat || r == nil || r.State() != raft.Leader || r.CurrentTerm() != request.Term {
			return err
		}
		if _, member := t.node.server(string(id)); !member {
			return err
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (t transport) RequestVote(id raft.ServerID, to raft.ServerAddress, request *raft.RequestVoteRequest, reply *raft.RequestVoteResponse) error {
	return pastDeadConnections(func() error { return t.NetworkTransport.RequestVote(id, to, request, reply) })
}

func (t transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, request *raft.RequestPreVoteRequest, reply *raft.RequestPreVoteResponse) error {
	return pastDeadConnections(func() error { return t.NetworkTransport.RequestPreVote(id, to, request, reply) })
}

// pastDeadConnections repeats a call that met a pooled connection to a process that has since restarted.
func pastDeadConnections(call func() error) (err error) {
	for range pooledConnections + 1 {
		err = call()
		if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) && !errors.Is(err, syscall.EPIPE) {
			break
		}
	}
	return err
}
