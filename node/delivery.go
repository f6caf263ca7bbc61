package node

import (
	"feedgate/forward"
	"feedgate/forward/destination"
	"feedgate/store/spool"
)

// delivery is where received data waits, and what takes it from there.
type delivery struct {
	spool     *spool.Spool
	forwarder *forward.Forwarder
}

// openDelivery takes the destinations that package forward does not make itself.
func (b *builder) openDelivery(others []destination.Target) (d delivery, err error) {
	c := b.config
	if d.spool, err = spool.Open(c.Data().Spool(), c.Spool, b.logger); err != nil {
		return d, err
	}
	b.parts.onClose(d.spool.Close)
	if d.forwarder, err = forward.New(c.Destinations(), d.spool, c.Data().Forward(), c.Name(), b.logger, others...); err != nil {
		return d, err
	}
	b.parts.add("delivery", d.forwarder.Run)
	return d, nil
}
