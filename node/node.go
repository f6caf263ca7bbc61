// Package node puts the parts of one feedgate together, and starts and stops them in order.
//
// Each part is opened by a function that takes what it needs and returns what it offers, so assemble shows what
// depends on what. Parts stop in the reverse of that order.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"

	"feedgate/forward/copies"
	"feedgate/internal/budget"
	"feedgate/internal/buildinfo"
	"feedgate/internal/httpserver"
	"feedgate/node/config"
)

// Options say how a node meets its process.
type Options struct {
	// Settings is called at the start, and for each reload.
	Settings func() (config.Config, error)
	Reload   <-chan os.Signal
	Log      io.Writer
}

// builder is what every part is opened with.
type builder struct {
	options Options
	config  config.Config // as at the start
	level   *slog.LevelVar
	logger  *slog.Logger
	parts   lifecycle
	budget  *budget.Budget // the memory for requests in flight, on every listener
}

// routes are handlers for the senders' listener, by path prefix.
type routes = map[string]http.Handler

// Run serves until ctx ends or a part fails. It then turns not ready, finishes the uploads in flight, hands over
// leadership, and returns.
func Run(ctx context.Context, o Options) (err error) {
	c, err := o.Settings()
	if err != nil {
		return err
	} else if err := c.Validate(); err != nil {
		return err
	}
	level := new(slog.LevelVar)
	logger := c.Logger(o.Log, level)
	warnOfGuess(c, logger)
	fitMemoryLimit(logger)
	addProcessor()
	b := &builder{options: o, config: c, level: level, logger: logger}
	defer func() { err = errors.Join(err, b.parts.close()) }()
	if err := b.assemble(); err != nil {
		return err
	}
	logger.Info("feedgate started", "node", c.Name(), "version", buildinfo.Version(), "senders", c.Listen,
		"admin", c.AdminListen, "identities", c.Receive.DataFeedIdentitiesDir, "data", c.DataDir)
	err = b.parts.run(ctx)
	logger.Info("feedgate stopped")
	return err
}

func (b *builder) assemble() error {
	b.budget = budget.New(int64(b.config.RequestMemory))
	keys, err := b.openDataDir()
	if err != nil {
		return err
	}
	queue, err := b.openSpool()
	if err != nil {
		return err
	}
	state, err := b.openState(keys, copies.Tags(queue, b.config.Cluster.Zone))
	if err != nil {
		return err
	}
	asked, err := b.openStroom()
	if err != nil {
		return err
	}
	senders, err := b.openAuthentication(state, append(asked.schemes(), messagingSchemes(state)...))
	if err != nil {
		return err
	}
	door := &admission{clusterReady: state.ready}
	topics, err := b.openMessaging(keys, state, senders, door)
	if err != nil {
		return err
	}
	out, err := b.openDelivery(queue, state, asked.tokens, topics.destinations(b.config))
	if err != nil {
		return err
	}
	in, err := b.openIntake(door, senders, asked, out, senders.routes, topics.routes)
	if err != nil {
		return err
	}
	feeders := b.openTopicFeeds(topics.engine, in.Receiver)
	scannerProblems := b.openScanner(in)
	if err := b.openAdmin(keys, state, senders, asked, topics, feeders, out, in, scannerProblems); err != nil {
		return err
	}
	return b.listenToSenders(in, senders) // last, so that senders are the first thing that a stopping node gives up
}

func (b *builder) listen(flag, address string, c httpserver.Config, handler http.Handler) error {
	server, err := httpserver.New(c, handler, b.budget, b.logger)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	b.parts.onClose(func() error { _ = listener.Close(); return nil }) // Serve closes it, if it gets to run
	b.parts.add(flag, func(ctx context.Context) error { return server.Serve(ctx, listener) })
	return nil
}
