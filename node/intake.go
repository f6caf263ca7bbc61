package node

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"math"
	"net/http"
	"sync/atomic"
	"time"

	"feedgate/admin/activity"
	"feedgate/admin/usage"
	"feedgate/auth"
	"feedgate/internal/buildinfo"
	"feedgate/internal/meta"
	"feedgate/internal/pause"
	"feedgate/messaging/topicfeed"
	"feedgate/receive"
	"feedgate/store/spool/disk"
)

var (
	errDraining = errors.New("this node is being drained; send to another")
	errStopping = errors.New("this node is stopping")
)

// admission says whether this node takes data, for every protocol.
type admission struct {
	clusterReady func() error
	draining     atomic.Bool
}

// open returns why data is refused now, apart from the state of the spool.
func (a *admission) open() error {
	if a.draining.Load() {
		return errDraining
	}
	return a.clusterReady()
}

// intake is the receiver, its records, and the two things that an operator can do to it: drain it, and stop it.
type intake struct {
	*receive.Receiver
	*admission
	log      *receive.Log
	activity *activity.Recorder
	usage    *usage.Meter
	delivery delivery

	stopping atomic.Bool
	uploads  atomic.Int64 // requests in flight that began before draining did
}

// needsNoPermission is true of items from topics and from dirScanner. The settings have let them in.
func needsNoPermission(p *auth.Principal) bool {
	return p.Scheme == topicfeed.Scheme || p.Scheme == receive.SchemeDirectory
}

// openIntake serves /datafeed, and beside it the routes of the other protocols.
func (b *builder) openIntake(door *admission, senders *authentication, asked *stroom, out delivery, others ...routes) (_ *intake, err error) {
	c := b.config
	in := &intake{admission: door, activity: activity.NewRecorder(), delivery: out}
	if in.log, err = receive.OpenLog(c.Receive.Log, c.DataDir, b.logger); err != nil {
		return nil, err
	}
	b.parts.add("receive log", in.log.Run)
	if in.usage, err = usage.Open(c.Data().Usage(), b.logger); err != nil {
		return nil, err
	}
	b.parts.add("usage", func(ctx context.Context) error { return in.usage.Run(ctx, out.waiting) })

	all := b.upstreamRoutes(asked, senders, func(user string) bool { return in.IsForwarder(user) })
	for _, some := range others {
		maps.Copy(all, some)
	}
	in.Receiver, err = receive.New(receive.Options{
		Config: c.Receive.Config, NodeName: c.Name(), Gate: senders.gate, Spool: out.spool, Cluster: out.cluster, Ready: door.open,
		Dir: c.DataDir, FreeSpace: b.freeSpace, Memory: b.budget, View: senders.view, Current: door.clusterReady, Draining: door.draining.Load,
		MaySend: func(p *auth.Principal) error {
			if needsNoPermission(p) {
				return nil
			}
			return senders.authorizer.MaySend(p)
		},
		Authorize: func(p *auth.Principal, item meta.Map) error {
			if needsNoPermission(p) {
				return nil
			}
			return senders.authorizer.Item(p, item)
		},
		Acknowledged: func(p *auth.Principal) bool { return p.Scheme == topicfeed.Scheme },
		Checker:      asked.check(c, senders.pool), Routes: all, Observe: in.observe,
		Build: receive.Build{Version: buildinfo.Version(), Time: buildinfo.Time()}, Logger: b.logger,
	})
	if err == nil {
		b.parts.onClose(in.Close)
	}
	return in, err
}

// freeSpace returns what the data directory's disk has above spool.minFreeSpace.
func (b *builder) freeSpace() int64 {
	free, err := disk.OS{}.Free(b.config.DataDir)
	if err != nil {
		return math.MaxInt64 // a file system that cannot tell still fails its writes
	}
	return free - int64(b.config.Spool.MinFreeSpace)
}

func (b *builder) listenToSenders(in *intake, senders *authentication) error {
	if err := b.listen("--listen", b.config.Listen, senders.listenerSettings(), in); err != nil {
		return err
	}
	b.parts.add("intake", func(ctx context.Context) error {
		in.announceStop(ctx, b.config.ShutdownDelay.Std(), b.logger)
		return nil
	})
	return nil
}

func (i *intake) observe(o receive.Outcome) {
	i.activity.Observe(&o)
	i.usage.Observe(&o)
	i.log.Record(o)
	i.delivery.note(&o)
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
