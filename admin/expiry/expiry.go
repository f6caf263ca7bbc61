// Package expiry removes the files whose entries have all been expired for some time.
package expiry

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"feedgate/admin/inventory"
	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/internal/pause"
	"feedgate/internal/release"
	"feedgate/store"
	"feedgate/store/identity"
)

// By is the origin of the deletions, in the history.
const By = "expiry clean-up"

const (
	longestPause  = time.Minute
	shortestPause = time.Second
	deletionWait  = 20 * time.Second
	timeWait      = 3 * time.Second
	callTime      = "expiry/time"
)

// Options are what a Cleaner needs.
type Options struct {
	Cluster  *cluster.Node
	Store    *store.Store
	Identity identity.Options
	After    time.Duration // zero removes nothing
	// ClockFile keeps the time that this node last believed. Now is the system's clock.
	ClockFile string
	Now       func() time.Time
	Logger    *slog.Logger
}

// Cleaner runs on every node, and acts on the leader. A deletion cannot be undone, so no one clock decides it.
type Cleaner struct {
	Options
	clock   *steadyClock
	warning rate.Sometimes
}

// New returns a Cleaner, which answers the leader's questions about the time from now on.
func New(o Options) *Cleaner {
	c := &Cleaner{Options: o, clock: openSteadyClock(o.ClockFile, o.Now), warning: rate.Sometimes{Interval: time.Hour}}
	cluster.Handle(o.Cluster, callTime, func(context.Context, struct{}) (time.Time, error) { return c.clock.now(), nil })
	return c
}

// Run looks for such files every minute, or every After if that is less, until ctx ends.
func (c *Cleaner) Run(ctx context.Context) error {
	if c.After <= 0 {
		return nil
	}
	for {
		if err := c.clock.save(); err != nil {
			c.warn("the time was not saved, so expired files may be removed late", "err", err)
		}
		if !pause.For(ctx, max(shortestPause, min(longestPause, c.After)), nil) {
			return nil
		}
		if c.Cluster.Status().Role == "leader" {
			c.sweep(ctx)
		}
	}
}

func (c *Cleaner) warn(message string, args ...any) {
	c.warning.Do(func() { c.Logger.Warn(message, args...) })
}

// agreedTime returns the earliest time of the voters that answer, provided that they are a majority.
func (c *Cleaner) agreedTime(ctx context.Context) (earliest time.Time, agreed bool) {
	voters, answers := 0, 0
	earliest = c.clock.now()
	for _, m := range c.Cluster.Members() {
		if !m.Voter {
			continue
		}
		if voters++; c.Cluster.Require(release.Second, m.ID) != nil {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, timeWait)
		theirs, err := cluster.Call[time.Time](ctx, c.Cluster, m.ID, callTime, struct{}{})
		if cancel(); err != nil {
			continue
		}
		if answers++; theirs.Before(earliest) {
			earliest = theirs
		}
	}
	return earliest, answers > voters/2
}

func (c *Cleaner) sweep(ctx context.Context) {
	now, agreed := c.agreedTime(ctx)
	if !agreed {
		c.warn("expired files are kept until a majority of the voters, on this release, can tell the time")
		return
	}
	if c.Now().Sub(now) > time.Hour {
		c.warn("expired files are removed by an earlier time than this node's; check the clocks, "+
			"or if all are right, delete the clock file and restart", "time", now, "clockFile", c.ClockFile)
	}
	cutoff := now.Add(-c.After)
	for file := range c.Store.View().Files() {
		if ctx.Err() != nil || c.Cluster.Status().Role != "leader" {
			return
		}
		if spent(file, cutoff) {
			c.remove(ctx, c.Store.State().File(file.Name), cutoff)
		}
	}
}

// remove judges the very bytes of the version that it deletes, so that a file renewed meanwhile is safe.
func (c *Cleaner) remove(ctx context.Context, entry *fsm.Entry, cutoff time.Time) {
	if entry == nil || entry.Deleted {
		return
	}
	file, err := identity.Parse(entry.Name, entry.Data, c.Identity)
	if err != nil || !spent(file, cutoff) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, deletionWait)
	defer cancel()
	if err := c.Store.Delete(ctx, entry.Name, entry.Version, By); err != nil {
		c.Logger.Warn("expired file not removed; it will be looked at again", "file", entry.Name, "err", err)
		return
	}
	c.Logger.Info("expired file removed", "file", entry.Name, "expired", inventory.LastExpiry(file))
}

// spent is false for a file with a skipped entry, because nobody knows when that one expires.
func spent(file *identity.File, cutoff time.Time) bool {
	last := inventory.LastExpiry(file)
	return !last.IsZero() && last.Before(cutoff) && !inventory.Skips(file)
}
