package node

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"feedgate/internal/pause"
	"feedgate/receive"
)

var (
	errDraining = errors.New("this node is being drained; send to another")
	errStopping = errors.New("this node is stopping")
)

// intake is the receiver with the two things that an operator can do to it: drain it, and stop it.
type intake struct {
	*receive.Receiver
	clusterReady func() error

	draining, stopping atomic.Bool
	uploads            atomic.Int64 // requests in flight that began before draining did
}

// open returns why data is refused now, apart from the state of the spool.
func (i *intake) open() error {
	if i.draining.Load() {
		return errDraining
	}
	return i.clusterReady()
}

// Ready is what /readyz says. A stopping node says no while it still takes data, to give the load balancer time.
func (i *intake) Ready() error {
	if i.stopping.Load() {
		return errStopping
	}
	return i.Receiver.Ready()
}

func (i *intake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodPost || r.Method == http.MethodPut:
		i.uploads.Add(1)
		if i.draining.Load() {
			i.uploads.Add(-1)
		} else {
			defer i.uploads.Add(-1)
		}
	case r.URL.Path == "/readyz" && i.stopping.Load():
		http.Error(w, errStopping.Error(), http.StatusServiceUnavailable)
		return
	}
	i.Receiver.ServeHTTP(w, r)
}

// Pause refuses new data until Resume or a restart, and returns once the uploads in flight have ended.
func (i *intake) Pause(ctx context.Context) error {
	i.draining.Store(true)
	for i.uploads.Load() > 0 {
		if !pause.For(ctx, 20*time.Millisecond, nil) {
			return ctx.Err()
		}
	}
	return nil
}

// Resume undoes Pause.
func (i *intake) Resume() { i.draining.Store(false) }

// announceStop waits for ctx to end, turns not ready, and returns after delay.
func (i *intake) announceStop(ctx context.Context, delay time.Duration, logger *slog.Logger) {
	<-ctx.Done()
	i.stopping.Store(true)
	logger.Info("stopping: finishing the uploads in flight", "delay", delay)
	time.Sleep(delay)
}
