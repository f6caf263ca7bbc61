package forward

import (
	"context"
	"fmt"
	"math"

	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/receipts"
)

// everyShare is the whole of Forwarder.steady.
const everyShare = math.MaxInt32

// hold keeps the routes from being replaced until release is called. It is for whatever changes a route's files, since
// the next route would not know of that.
func (f *Forwarder) hold() (release func()) {
	_ = f.steady.Acquire(context.Background(), 1) // only a context's end fails it
	return func() { f.steady.Release(1) }
}

// Reconfigure puts other destinations and aggregation settings in force, with the result that a restart would have.
// Deliveries under way get the same time to finish as at a stop. After an error the former settings are in force.
func (f *Forwarder) Reconfigure(ctx context.Context, c Config, others ...destination.Target) error {
	reg := f.registry
	targets, err := c.targets(reg.fs, reg.zipper, f.nodeName, reg.logger)
	if err != nil {
		return err
	}
	if err := f.steady.Acquire(ctx, everyShare); err != nil {
		return fmt.Errorf("delivery is busy with a takeover or an operator's command; try again: %w", err)
	}
	defer f.steady.Release(everyShare)
	done := make(chan error, 1)
	change := func() {
		formerTargets, formerLimits := f.targets, reg.limits
		err := f.open(append(targets, others...), c.Aggregator.limits())
		if err != nil {
			_ = f.open(formerTargets, formerLimits) // which lets go of a new position; if it fails, the routes are as they were
		}
		done <- err
	}
	select {
	case f.running <- struct{}{}:
		change()
		<-f.running
	case f.interludes <- change:
	case <-ctx.Done():
		return ctx.Err()
	}
	return <-done
}

// open replaces the routes, none of which may be running.
func (f *Forwarder) open(targets []destination.Target, limits backlog.Limits) error {
	f.operator.Lock()
	defer f.operator.Unlock()
	f.registry.limits = limits
	reopen := closeStores(f.allRoutes()) // first, or senders would meet a spool that counts their files twice
	routes, err := f.registry.routes(targets)
	if err != nil {
		closeStores(routes)
		reopen()
		return fmt.Errorf("open the delivery state in %s: %w", f.registry.dir, err)
	}
	for _, r := range routes {
		if former := f.routeByID(r.id); former != nil {
			r.skipped.Store(former.skipped.Load())
		}
	}
	f.targets = targets
	f.setRoutes(routes)
	var wanted []receipts.Wanted
	for _, t := range targets {
		wanted = append(wanted, receipts.Wanted{Name: t.Name, Feed: t.Feed})
	}
	f.registry.journal.SetDestinations(wanted)
	return nil
}

func closeStores(routes []*route) (reopen func()) {
	var undo []func()
	for _, r := range routes {
		undo = append(undo, r.kept.Close())
	}
	return func() {
		for _, again := range undo {
			again()
		}
	}
}
