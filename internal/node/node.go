// Package node puts the parts of one feedgate together, and starts and stops them in order.
package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"os"

	"feedgate/admin/activity"
	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/forward"
	"feedgate/internal/buildinfo"
	"feedgate/internal/config"
	"feedgate/internal/durable"
	"feedgate/internal/httpserver"
	"feedgate/internal/meta"
	"feedgate/receive"
	"feedgate/receive/auth"
	"feedgate/receive/auth/slowhash"
	"feedgate/store"
	"feedgate/store/dirsync"
	"feedgate/store/spool"
)

// node holds the parts while they are being put together.
type node struct {
	config config.Config
	logger *slog.Logger
	parts  lifecycle

	keys       *secret.Keys
	cluster    *cluster.Node
	store      *store.Store
	directory  *dirsync.Syncer
	spool      *spool.Spool
	forwarder  *forward.Forwarder
	gate       *auth.Gate
	receiver   *receive.Receiver
	intake     intake
	receiveLog *receive.Log

	// What the other protocols add to the receiver, before it is opened.
	pool      *slowhash.Pool
	extra     []auth.Scheme
	routes    map[string]http.Handler
	authorize func(*auth.Principal, meta.Map) error

	schemes   schemes
	messaging messaging
	devices   devices
	activity  *activity.Recorder
}

// Run serves until ctx ends or a part fails. It then turns not ready, finishes the uploads in flight, hands over
// leadership, and returns.
func Run(ctx context.Context, c config.Config, logger *slog.Logger) (err error) {
	if err := c.Validate(); err != nil {
		return err
	}
	n := &node{config: c, logger: logger, routes: map[string]http.Handler{}}
	defer func() { err = errors.Join(err, n.parts.close()) }()
	for _, open := range []func() error{
		n.openDataDir, n.openCluster, n.openSchemes, n.openMessaging, n.openDevices, n.openDelivery, n.openReceiver,
		n.connectMessaging, n.openAdmin, n.openSenders,
	} {
		if err := open(); err != nil {
			return err
		}
	}
	logger.Info("feedgate started", "node", c.Name(), "version", buildinfo.Version(), "senders", c.Listen,
		"admin", c.AdminListen, "identities", c.Receive.DataFeedIdentitiesDir, "data", c.DataDir)
	err = n.parts.run(ctx)
	logger.Info("feedgate stopped")
	return err
}

func (n *node) openDataDir() error {
	dir := n.config.Data()
	unlock, err := dir.Lock()
	if err != nil {
		return err
	}
	n.parts.onClose(func() error { unlock(); return nil })
	if n.config.SecretFile == "" {
		if err := secret.Create(dir.Secret()); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if n.keys, err = n.config.Keys(); err != nil {
		return err
	}
	token := n.keys.AdminToken() + "\n"
	if saved, _ := os.ReadFile(dir.AdminToken()); string(saved) == token {
		return nil // so that a node can restart on a full disk
	}
	return durable.WriteFile(dir.AdminToken(), []byte(token))
}

func (n *node) openCluster() (err error) {
	c := n.config
	const authTag = "auth"
	tags := map[string]string{authTag: c.AuthenticationDigest()}
	maps.Copy(tags, n.messagingTags())
	n.cluster, err = cluster.Open(cluster.Options{
		Config: c.Cluster, Name: c.Name(), Dir: c.Data().Cluster(), Keys: n.keys, Logger: n.logger,
		RaftListen: c.RaftListen, GossipListen: c.GossipListen, AdvertiseHost: c.AdvertiseHost, Join: c.Join, Expect: c.Founders(),
		Tags:  tags,
		Agree: map[string]string{authTag: "authentication settings"},
	})
	if err != nil {
		return err
	}
	n.parts.add("cluster", n.cluster.Run)
	n.parts.onClose(n.cluster.Close)

	n.pool = c.Receive.Auth.NewPool()
	n.store = store.New(n.cluster, c.Identity(), n.logger)
	n.directory, err = dirsync.New(dirsync.Options{
		Dir: c.Receive.DataFeedIdentitiesDir, RecordDir: c.Data().Mirror(), Store: n.store, Logger: n.logger, Config: c.Directory,
	})
	if err != nil {
		return err
	}
	n.parts.add("identities directory", n.directory.Run)
	return nil
}

func (n *node) openDelivery() (err error) {
	c := n.config
	if n.spool, err = spool.Open(c.Data().Spool(), c.Spool, n.logger); err != nil {
		return err
	}
	n.parts.onClose(n.spool.Close)
	if n.forwarder, err = forward.New(n.destinations(), n.spool, c.Data().Forward(), c.Name(), n.logger); err != nil {
		return err
	}
	n.parts.add("delivery", n.forwarder.Run)
	return nil
}

func (n *node) openReceiver() (err error) {
	c := n.config
	n.gate, err = auth.New(auth.Options{
		Config: c.Receive.Auth, View: n.store.View, Dir: c.Data().Auth(), Extra: n.extra, Pool: n.pool, Logger: n.logger,
	})
	if err != nil {
		return err
	}
	n.parts.add("authentication", n.gate.Run)

	if n.receiveLog, err = receive.OpenLog(c.Receive.Log, c.DataDir, n.logger); err != nil {
		return err
	}
	n.parts.add("receive log", n.receiveLog.Run)

	n.intake.clusterReady = n.cluster.Ready
	n.receiver, err = receive.New(receive.Options{
		Config: c.Receive.Config, NodeName: c.Name(), Gate: n.gate, Spool: n.spool, Ready: n.intake.open,
		Authorize: n.authorize, Routes: n.routes, Observe: n.observer(),
		Build: receive.Build{Version: buildinfo.Version(), Time: buildinfo.Time()}, Logger: n.logger,
	})
	n.intake.Receiver = n.receiver
	return err
}

// openSenders comes last, so that senders are the first thing that a stopping node gives up.
func (n *node) openSenders() error {
	if err := n.listen("--listen", n.config.Listen, n.config.Server, &n.intake); err != nil {
		return err
	}
	n.parts.add("intake", func(ctx context.Context) error {
		n.intake.announceStop(ctx, n.config.ShutdownDelay.Std(), n.logger)
		return nil
	})
	return nil
}

func (n *node) listen(flag, address string, c httpserver.Config, handler http.Handler) error {
	server, err := httpserver.New(c, handler, n.logger)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	n.parts.onClose(func() error { _ = listener.Close(); return nil }) // Serve closes it, if it gets to run
	n.parts.add(flag, func(ctx context.Context) error { return server.Serve(ctx, listener) })
	return nil
}
