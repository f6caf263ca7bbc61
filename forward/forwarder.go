// Package forward gathers spooled items into Stroom aggregates, and delivers each at least once to every destination.
//
// Each destination has a route with its own position in the spool. The position passes an item only when the item is
// durably at the destination or in that route's store, where a failing feed waits without holding up the others.
//
// Below it, aggregate builds the zips, backlog tracks and keeps what is undelivered, and destination sends.
// docs/delivery.md describes the behaviour.
package forward

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"feedgate/forward/aggregate"
	"feedgate/forward/destination"
	"feedgate/internal/pause"
	"feedgate/store/spool"
)

// drainRetry is how often a drain tries a failing destination.
const drainRetry = 500 * time.Millisecond

// ErrSetAside means that a drain delivered all that it could, and set-aside aggregates remain on the node.
var ErrSetAside = errors.New("data that was set aside is still on this node")

// Forwarder is safe for concurrent use. A spool has one.
type Forwarder struct {
	spool         *spool.Spool
	registry      *registry                // guarded by operator
	routes        atomic.Pointer[[]*route] // in order of name
	targets       []destination.Target     // guarded by steady
	nodeName      string
	openedAt      spool.Mark
	begun         atomic.Bool // the routes have run, so a zip may hold items from beyond openedAt
	recordedUntil time.Time   // the journal has all that was received before this
	listed        listing
	running       chan struct{}       // holds a token while the routes run
	interludes    chan func()         // Run stops the routes for each
	steady        *semaphore.Weighted // see hold
	operator      sync.Mutex          // held while an operator moves a zip, or a route is added
}

// New opens the state in dir, which should be on the spool's disk. It contacts no destination.
// others are destinations beside those of c, which need not take every feed.
func New(c Config, s *spool.Spool, dir, nodeName string, logger *slog.Logger, others ...destination.Target) (*Forwarder, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	reg := &registry{
		spool: s, fs: s.Disk(), dir: dir, logger: logger, zipper: new(aggregate.Zipper),
		journal: c.Node.Journal, paused: c.Node.Paused,
	}
	targets, err := c.targets(reg.fs, reg.zipper, nodeName, logger)
	if err != nil {
		return nil, err
	}
	f := &Forwarder{
		spool: s, registry: reg, nodeName: nodeName, openedAt: s.End(),
		running: make(chan struct{}, 1), interludes: make(chan func()), steady: semaphore.NewWeighted(everyShare),
	}
	f.setRoutes(nil)
	if err := f.open(append(targets, others...), c.Aggregator.limits()); err != nil {
		return nil, err
	}
	if reg.journal != nil {
		f.recordedUntil = reg.journal.LastWrite().Add(-time.Second)
	}
	return f, nil
}

func (f *Forwarder) allRoutes() []*route { return *f.routes.Load() }

func (f *Forwarder) setRoutes(routes []*route) {
	slices.SortFunc(routes, func(a, b *route) int { return strings.Compare(a.Name, b.Name) })
	f.routes.Store(&routes)
}

func (f *Forwarder) routeByID(id string) *route {
	for _, r := range f.allRoutes() {
		if r.id == id {
			return r
		}
	}
	return nil
}

// Run delivers until ctx ends, and then saves the positions and returns nil. Close the spool only after that.
func (f *Forwarder) Run(ctx context.Context) error {
	select {
	case f.running <- struct{}{}:
		defer func() { <-f.running }()
	case <-ctx.Done():
		return nil
	}
	if !f.begun.Swap(true) {
		f.recordNewest()
	}
	for ctx.Err() == nil {
		f.runRoutes(ctx)()
	}
	return nil
}

// runRoutes returns, once they have stopped, what they were stopped for.
func (f *Forwarder) runRoutes(ctx context.Context) (interlude func()) {
	var group sync.WaitGroup
	defer group.Wait()
	round, stop := context.WithCancel(ctx)
	defer stop()
	for _, r := range f.allRoutes() {
		group.Go(func() { r.run(round) })
	}
	select {
	case interlude = <-f.interludes:
		return interlude
	case <-ctx.Done():
		return func() {}
	}
}

// Hurry ends every wait before a retry.
func (f *Forwarder) Hurry() {
	for _, r := range f.allRoutes() {
		r.hurry()
	}
}

// Drain delivers without waiting for the frequency or a back-off, until no destination has a backlog.
// It works whether or not Run is running. It returns ErrSetAside if set-aside aggregates are all that is left.
func (f *Forwarder) Drain(ctx context.Context) error {
	f.registry.draining.Add(1)
	defer f.registry.draining.Add(-1)
	standIn, stop := context.WithCancel(ctx)
	var group sync.WaitGroup
	group.Go(func() { _ = f.Run(standIn) })
	defer group.Wait()
	defer stop()
	var hurried time.Time
	for poll := time.Millisecond; ; poll = min(2*poll, 20*time.Millisecond) {
		if time.Since(hurried) >= drainRetry {
			hurried = time.Now()
			f.Hurry()
		}
		all := f.Status()
		i := slices.IndexFunc(all, func(s Status) bool { return s.BacklogItems > 0 })
		if i < 0 {
			return f.drained()
		}
		if !pause.For(ctx, poll, nil) {
			return fmt.Errorf("%w: %s", ctx.Err(), all[i].waiting())
		}
	}
}

func (f *Forwarder) drained() error {
	defer f.hold()()
	setAside := int64(0)
	for _, r := range f.allRoutes() {
		if err := r.save(); err != nil {
			return err
		}
		setAside += r.status().FailedItems
	}
	if setAside > 0 {
		return fmt.Errorf("%w (%d items): see feedgate failed list", ErrSetAside, setAside)
	}
	return nil
}
