package node

import (
	"context"

	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/forward/destination"
	"feedgate/store/spool"
)

// delivery is where received data waits, its copies, and what takes it from there.
type delivery struct {
	spool     *spool.Spool
	copies    *copies.Service
	forwarder *forward.Forwarder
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
func (b *builder) openDelivery(s *spool.Spool, state replicated, others []destination.Target) (d delivery, err error) {
	c := b.config
	d.spool = s
	d.copies, err = copies.Open(copies.Options{
		Config: c.Spool, Spool: s, Cluster: state.cluster, Store: state.store, AskWait: c.Cluster.CatchUpWait.Std(), Logger: b.logger,
	})
	if err != nil {
		return d, err
	}
	if d.forwarder, err = forward.New(c.Destinations(), s, c.Data().Forward(), c.Name(), b.logger, others...); err != nil {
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
