// Package expiry removes the files whose entries have all been expired for some time.
package expiry

import (
	"context"
	"log/slog"
	"time"

	"feedgate/admin/inventory"
	"feedgate/cluster"
	"feedgate/fsm"
	"feedgate/store"
	"feedgate/store/identity"
)

// By is the origin of the deletions, in the history.
const By = "expiry clean-up"

const (
	longestPause  = time.Minute
	shortestPause = time.Second
	deletionWait  = 20 * time.Second
)

// Cleaner runs on every node, and acts on the leader.
type Cleaner struct {
	Cluster  *cluster.Node
	Store    *store.Store
	Identity identity.Options
	After    time.Duration // above zero
	Logger   *slog.Logger
}

// Run looks for such files every minute, or every After if that is less, until ctx ends.
func (c Cleaner) Run(ctx context.Context) error {
	ticker := time.NewTicker(max(shortestPause, min(longestPause, c.After)))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			c.sweep(ctx)
		}
	}
}

func (c Cleaner) sweep(ctx context.Context) {
	cutoff := time.Now().Add(-c.After)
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
func (c Cleaner) remove(ctx context.Context, entry *fsm.Entry, cutoff time.Time) {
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
