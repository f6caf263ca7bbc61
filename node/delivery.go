package node

import (
	"context"
	"fmt"

	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/forward/destination"
	"feedgate/forward/pauses"
	"feedgate/forward/receipts"
	"feedgate/internal/outbound"
	"feedgate/node/config"
	"feedgate/receive"
	"feedgate/store/spool"
)

// delivery is where received data waits, its copies, and what takes it from there.
type delivery struct {
	spool     *spool.Spool
	copies    *copies.Service
	forwarder *forward.Forwarder
	journal   *receipts.Journal // nil if it is off
	cluster   func() string
	// settings returns what the forwarder is configured with.
	settings func(config.Config) forward.Config
}

// openSpool comes before the cluster, which announces the spool's id.
func (b *builder) openSpool() (*spool.Spool, error) {
	s, err := spool.Open(b.config.Data().Spool(), b.config.Spool, b.logger)
	if err == nil {
		b.parts.onClose(s.Close)
	}
	return s, err
}

// openDelivery takes the destinations that package forward does not make itself.
func (b *builder) openDelivery(s *spool.Spool, state replicated, tokens *outbound.Tokens, others []destination.Target) (d delivery, err error) {
	c := b.config
	d.spool, d.cluster = s, state.cluster.ClusterID
	if d.journal, err = receipts.Open(c.Forward.Receipts, c.Data().History(), func() bool { return !s.ShortOfDisk() }, b.logger); err != nil {
		return d, fmt.Errorf("open the records of receipts: %w", err)
	} else if d.journal != nil {
		b.parts.add("records of receipts", d.journal.Run)
	}
	d.copies, err = copies.Open(copies.Options{
		Config: c.Spool, Spool: s, Cluster: state.cluster, Store: state.store, AskWait: c.Cluster.CatchUpWait.Std(), Logger: b.logger,
	})
	if err != nil {
		return d, err
	}
	d.settings = func(c config.Config) forward.Config {
		f := c.Destinations()
		f.Node.Cluster, f.Node.Journal, f.Node.Paused, f.Node.Tokens = d.cluster, d.journal, pauses.In(state.store).Has, tokens
		return f
	}
	if d.forwarder, err = forward.New(d.settings(c), s, c.Data().Forward(), c.Name(), b.logger, others...); err != nil {
		return d, err
	}
	d.copies.Use(d.forwarder)
	b.parts.add("copies", d.copies.Run)
	b.parts.add("delivery", func(ctx context.Context) error {
		d.copies.AwaitTakeovers(ctx)
		return d.forwarder.Run(ctx)
	})
	return d, nil
}

// waiting returns the items in the longest backlog.
func (d delivery) waiting() (items int64) {
	for _, status := range d.forwarder.Status() {
		items = max(items, status.BacklogItems)
	}
	return items
}

// note gives the journal the outcome of a request.
func (d delivery) note(o *receive.Outcome) {
	r := receipts.Request{
		ID: o.ReceiptID, Sender: o.Sender, Client: o.Client, Feed: o.Feed, Items: o.Items, Copies: o.Copies, Status: o.Status, Reason: o.Reason,
		Dropped: o.Dropped,
	}
	const namedFeeds = 32 // the items of any more are counted under "..."
	for i, feed := range o.Feeds {
		if i < namedFeeds {
			r.Feeds = append(r.Feeds, receipts.Feed{Name: feed.Name})
		} else if i == namedFeeds {
			r.Feeds = append(r.Feeds, receipts.Feed{Name: "..."})
		}
		r.Feeds[len(r.Feeds)-1].Items += feed.Items
	}
	d.journal.Note(r)
}
