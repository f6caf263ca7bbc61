package topics

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"feedgate/cluster"
	"feedgate/internal/durable"
	"feedgate/messaging/topics/internal/broker"
)

const (
	aloneDir, sharedDir = "alone", "shared"
	restartPause        = 5 * time.Second
	meetingTime         = 500 * time.Millisecond
)

// embedded runs this node's JetStream server, and keeps its membership equal to the cluster's.
//
// Each cluster id has its own directory, so a restored cluster never opens the stores of the one that it replaced.
type embedded struct {
	e       *Engine
	cluster string
	broker  *broker.Broker
	shared  bool

	retryAt  time.Time
	failure  error
	ledAt    time.Time // when JetStream last had a leader
	prunedAt time.Time
}

func (n *embedded) dir(stage string) string { return filepath.Join(n.e.o.Dir, n.cluster, stage) }

func (n *embedded) tend(ctx context.Context, clusterID string) error {
	e, self, members := n.e, n.e.o.Cluster.ID(), n.e.o.Cluster.Members()
	if n.cluster != clusterID {
		n.cluster = clusterID
		e.noteLeftovers(clusterID)
	}
	if !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == self }) {
		n.close()
		return errors.New("this node is not a member of the cluster")
	}
	l, err := e.agreeLayout(ctx, clusterID)
	if err != nil {
		return err
	}
	if !l.Shared && l.Home != self {
		return errors.New("another node has the topics to itself until three nodes have messaging on")
	}
	if err := n.keepRunning(ctx, l.Shared, members); err != nil {
		return err
	}
	if err := n.check(ctx); err != nil {
		return err
	}
	if l.Shared && l.Home != "" {
		e.report(errMoving)
		if l.Home != self {
			return errMoving
		}
		if err := n.moveIn(ctx, l); err != nil {
			return n.fail(err)
		}
	}
	return nil
}

var errMoving = errors.New("the topics are being copied from one node to three")

func (n *embedded) keepRunning(ctx context.Context, shared bool, members []cluster.Member) error {
	var routes []string
	for _, m := range members {
		if route := routeOf(m); route != "" {
			routes = append(routes, route)
		}
	}
	if n.shared != shared {
		n.close()
		n.shared = shared
	}
	switch {
	case n.broker != nil && shared:
		return n.broker.SetRoutes(routes)
	case n.broker != nil:
		return nil
	case time.Now().Before(n.retryAt):
		return n.failure
	case shared && n.e.CatchUp(ctx) != nil: // JetStream would have none either, and a removed node must stay out of it
		return errNoQuorum
	}
	var err error
	replicas := 1
	if shared {
		replicas = sharedReplicas
		n.broker, err = n.openShared(ctx, routes)
	} else {
		n.broker, err = n.openAlone()
	}
	if err == nil {
		err = n.e.begin(n.broker.Conn, replicas, n.cluster)
	}
	if err != nil {
		return n.fail(fmt.Errorf("start JetStream: %w", err))
	}
	return nil
}

// fail stops the server, which is started again after a pause.
func (n *embedded) fail(err error) error {
	n.close()
	n.retryAt, n.failure = time.Now().Add(restartPause), err
	return err
}

func (n *embedded) openAlone() (*broker.Broker, error) {
	return broker.Start(broker.Options{Name: n.e.o.Cluster.Name(), Dir: n.dir(aloneDir), Logger: n.e.o.Logger})
}

func (n *embedded) openShared(ctx context.Context, routes []string) (*broker.Broker, error) {
	o := n.e.o
	name, err := n.serverName(len(routes))
	if err != nil {
		return nil, err
	}
	tlsConfig, err := o.Keys.TLS()
	if err != nil {
		return nil, err
	}
	peer, err := broker.PeerOf(name)
	if err != nil {
		return nil, err
	}
	record := peerPrefix + o.Cluster.ID()
	if known, version, _ := readRecord[string](n.e, record); known != peer {
		if err := writeRecord(ctx, n.e, record, peer, version); err != nil {
			return nil, err
		}
	}
	return broker.Start(broker.Options{
		Name: name, Dir: n.dir(sharedDir), Logger: o.Logger,
		Cluster: "feedgate-" + n.cluster, Listen: o.RouteListen, Routes: routes, TLS: tlsConfig,
	})
}

// serverName is born with the store, so a server that has lost its store returns as a new peer, and cannot vote as if
// it still held what it once acknowledged. A store belongs to one member: another, in the same place, starts afresh.
func (n *embedded) serverName(routes int) (string, error) {
	dir := n.dir(sharedDir)
	path := filepath.Join(dir, "name-"+n.e.o.Cluster.ID())
	if name, err := os.ReadFile(path); !errors.Is(err, fs.ErrNotExist) {
		return string(name), err
	}
	if routes < sharedReplicas {
		return "", errors.New("a new replica waits for three nodes with messaging on")
	}
	if err := os.Rename(dir, filepath.Join(n.e.o.Dir, "former-"+newID())); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	n.e.noteLeftovers(n.cluster)
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	name := n.e.o.Cluster.Name() + "-" + newID()[:8]
	return name, durable.WriteFile(path, []byte(name))
}

// check returns why the running server is of no use, and does the chores of one that is.
func (n *embedded) check(ctx context.Context) error {
	state, err := n.broker.State()
	if err != nil {
		return n.fail(err)
	}
	meeting, cancel := context.WithTimeout(ctx, meetingTime)
	defer cancel()
	n.e.server.Store(&serverStatus{bytes: state.Bytes, met: n.broker.Meet(meeting, state.Reached)})
	n.e.sweeps.Store(state.Leads)
	n.e.watchSpace(n.broker.Conn, state.Bytes)
	if state.HasLeader {
		n.ledAt = time.Now()
	}
	switch {
	case state.Reached < state.Quorum:
		return fmt.Errorf("this node reaches %d of the %d others that it needs; check messaging.routeListen", state.Reached-1, state.Quorum-1)
	case time.Since(n.ledAt) > patience:
		return errors.New("JetStream has no leader")
	case state.Leads && n.shared && time.Since(n.prunedAt) > time.Second:
		n.prunedAt = time.Now()
		n.prune(ctx, state.Others)
	}
	return nil
}

// prune removes one peer whose node was removed or has lost its store.
func (n *embedded) prune(ctx context.Context, peers []string) {
	if len(n.e.strangers(peers)) == 0 || n.e.CatchUp(ctx) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	if gone := n.e.strangers(peers); len(gone) > 0 && n.e.forgetFormerMembers(ctx) == nil {
		err := n.broker.Remove(ctx, gone[0])
		n.e.o.Logger.Info("removing a former member from JetStream", "peer", gone[0], "err", err)
	}
}

// moveIn copies what this node held alone to all three. No node takes messages until it has finished.
func (n *embedded) moveIn(ctx context.Context, l layout) error {
	if err := n.e.CatchUp(ctx); err != nil {
		return err
	}
	now, version, err := readRecord[layout](n.e, layoutRecord)
	if err != nil || now != l {
		return err
	}
	alone, err := n.openAlone()
	if err != nil {
		return err
	}
	err = n.broker.CopyFrom(ctx, alone, sharedReplicas)
	alone.Close()
	if l.Home = ""; err == nil {
		err = writeRecord(ctx, n.e, layoutRecord, l, version)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errMoving, err)
	}
	if err := os.RemoveAll(n.dir(aloneDir)); err != nil {
		n.e.o.Logger.Warn("the topics were copied, but their former store is still there", "err", err)
	}
	return nil
}

func (n *embedded) close() {
	n.e.session.Store(nil)
	n.e.server.Store(nil)
	if n.broker != nil {
		n.broker.Close()
		n.broker, n.ledAt = nil, time.Time{}
	}
}
