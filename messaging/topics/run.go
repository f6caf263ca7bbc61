package topics

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"feedgate/internal/pause"
	"feedgate/messaging/topics/internal/broker"
)

const (
	tendEvery = 250 * time.Millisecond
	// startGrace is how long after the start a call waits for messaging in place of failing at once.
	startGrace = 15 * time.Second
)

// provider keeps the engine's session going: an embedded server, or a connection to an external cluster.
type provider interface {
	// tend is called again and again, and returns why messaging does not work now.
	tend(ctx context.Context, clusterID string) error
	close()
}

// Run provides messaging until ctx ends. It never fails: Ready and Status say what is wrong, and it keeps trying.
func (e *Engine) Run(ctx context.Context) error {
	if !e.o.On() {
		return nil
	}
	var p provider = &external{e: e}
	if e.o.Embedded() {
		p = &embedded{e: e}
	}
	var workers sync.WaitGroup
	workers.Go(func() { e.sweepRegularly(ctx) })
	for ctx.Err() == nil {
		err := errors.New("this node is not in a cluster yet")
		if id := e.o.Cluster.Status().Cluster; id != "" {
			err = p.tend(ctx, id)
		}
		if ctx.Err() == nil {
			e.report(err)
		}
		if err != nil && time.Since(e.born) < startGrace {
			pause.For(ctx, tendEvery/10, nil)
		} else {
			pause.For(ctx, tendEvery, nil)
		}
	}
	e.trouble.Store(new("this node is stopping"))
	e.endListeners()
	workers.Wait()
	p.close()
	return nil
}

// report logs changes only.
func (e *Engine) report(err error) {
	if err == nil {
		if e.trouble.Swap(nil) != nil {
			e.started.Store(true)
			e.logged = ""
			e.o.Logger.Info("messaging is ready")
		}
		return
	}
	why := err.Error()
	e.trouble.Store(&why)
	if e.logged != why && (e.started.Load() || time.Since(e.born) > startGrace) {
		e.o.Logger.Warn("messaging is unavailable", "why", why)
		e.logged = why
	}
}

func (e *Engine) begin(conn *nats.Conn, replicas int, clusterID string) error {
	js, err := jetstream.New(conn)
	if err == nil && e.o.Embedded() {
		_, err = conn.Subscribe(fullSubject, func(m *nats.Msg) { e.noteFull(string(m.Data)) })
	}
	if err == nil {
		e.session.Store(&session{conn: conn, js: js, replicas: replicas, cluster: clusterID})
	}
	return err
}

// external is a NATS cluster that someone else runs.
type external struct {
	e       *Engine
	conn    *nats.Conn
	retryAt time.Time
	failure error
}

func (x *external) tend(_ context.Context, clusterID string) error {
	if x.conn == nil || x.conn.IsClosed() {
		if time.Now().Before(x.retryAt) {
			return x.failure
		}
		if err := x.connect(clusterID); err != nil {
			x.retryAt, x.failure = time.Now().Add(time.Second), fmt.Errorf("messaging.url: %w", err)
			return x.failure
		}
	}
	if !x.conn.IsConnected() {
		return errors.New("messaging.url: no server answers")
	}
	x.e.sweeps.Store(x.e.o.Cluster.Status().Role == "leader")
	return nil
}

func (x *external) connect(clusterID string) error {
	o := x.e.o
	options := []nats.Option{
		nats.Name("feedgate " + o.Cluster.Name()), nats.MaxReconnects(-1), nats.ReconnectWait(500 * time.Millisecond),
		nats.ReconnectBufSize(-1), broker.LogErrors(o.Logger),
	}
	if o.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(o.CredentialsFile))
	}
	if o.CAFile != "" {
		options = append(options, nats.RootCAs(o.CAFile))
	}
	conn, err := nats.Connect(o.URL, options...)
	if err != nil {
		return err
	}
	var major, minor int
	if _, err = fmt.Sscanf(conn.ConnectedServerVersion(), "%d.%d", &major, &minor); err != nil || major*1000+minor < 2012 {
		err = fmt.Errorf("NATS %s cannot store a batch atomically; use 2.12 or later", conn.ConnectedServerVersion())
	} else {
		err = x.e.begin(conn, o.Replicas, clusterID)
	}
	if err != nil {
		conn.Close()
		return err
	}
	x.conn = conn
	return nil
}

func (x *external) close() {
	if x.e.session.Store(nil); x.conn != nil {
		x.conn.Close()
	}
}
