package live

import (
	"context"
	"fmt"

	"feedgate/messaging/topics"
)

// Subscription says what a connection wants, and how to send it.
type Subscription struct {
	Name   topics.Name
	Filter topics.Filter
	// Allowed is asked before each delivery, and from time to time. An error ends the connection.
	Allowed func() error
	// Retained asks for the retained values first.
	Retained bool
	// Confirmed is closed once the client has been answered. Nothing is delivered before.
	Confirmed <-chan struct{}
	// Deliver must return when ctx ends.
	Deliver func(ctx context.Context, m topics.Message, retained bool) error
}

type subscription struct {
	Subscription
	listener *topics.Listener
	unsent   *topics.Message // taken from listener, and not yet delivered
	stop     context.CancelFunc
	stopped  chan struct{}
}

// Subscribe delivers what is published from now on. Repeating an id, which must then have the same name and filter,
// carries on where the earlier subscription was. At the limit it fails with topics.ErrTooMany.
// Only the Session's Serve may call it.
func (c *Conn) Subscribe(id string, wanted Subscription) (err error) {
	if err := wanted.Allowed(); err != nil {
		return err
	}
	s := &subscription{Subscription: wanted, stopped: make(chan struct{})}
	if old := c.subscriptions[id]; old != nil {
		old.halt()
		s.listener, s.unsent = old.listener, old.unsent
	} else if s.listener, err = c.listen(wanted); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(c.ctx)
	c.mu.Lock()
	s.stop, c.subscriptions[id] = stop, s
	c.mu.Unlock()
	c.Go(func() error {
		defer close(s.stopped)
		if err := c.relay(ctx, s); ctx.Err() == nil {
			return err
		}
		return nil
	})
	return nil
}

func (c *Conn) listen(wanted Subscription) (*topics.Listener, error) {
	if limit := c.set.o.MaxSubscriptions; len(c.subscriptions) >= limit {
		return nil, fmt.Errorf("%w subscriptions: a connection may have %d (messaging.maxSubscriptionsPerConnection)", topics.ErrTooMany, limit)
	}
	buffer := topics.DefaultBuffer()
	buffer.Bytes = int(c.set.o.SubscriberBuffer)
	return c.set.o.Engine.Listen(c.ctx, wanted.Name, wanted.Filter, buffer)
}

// Subscribed reports whether id is in use. Only the Session's Serve may call it.
func (c *Conn) Subscribed(id string) bool { return c.subscriptions[id] != nil }

// Unsubscribe returns once nothing more will be delivered under id. Only the Session's Serve may call it.
func (c *Conn) Unsubscribe(id string) {
	c.mu.Lock()
	s := c.subscriptions[id]
	delete(c.subscriptions, id)
	c.mu.Unlock()
	if s != nil {
		s.halt()
		s.listener.Close()
	}
}

func (s *subscription) halt() {
	s.stop()
	<-s.stopped
}

func (c *Conn) relay(ctx context.Context, s *subscription) error {
	select {
	case <-s.Confirmed:
	case <-ctx.Done():
		return nil
	}
	if s.Retained {
		for m, err := range c.set.o.Engine.Retained(ctx, s.Name, s.Filter) {
			if err == nil {
				err = c.deliver(ctx, s, m, true)
			}
			if err != nil {
				return err
			}
		}
	}
	for ctx.Err() == nil {
		if s.unsent == nil {
			m, err := s.listener.Next(ctx)
			if err != nil {
				return err
			}
			s.unsent = &m
		}
		if err := c.deliver(ctx, s, *s.unsent, false); err != nil {
			return err
		}
		s.unsent = nil
	}
	return nil
}

func (c *Conn) deliver(ctx context.Context, s *subscription, m topics.Message, retained bool) error {
	if err := c.Valid(); err != nil {
		return err
	}
	if err := s.Allowed(); err != nil {
		return err
	}
	return s.Deliver(ctx, m, retained)
}

// check finds what an idle or stuck connection would not notice by itself.
func (c *Conn) check() error {
	if err := c.Valid(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.subscriptions {
		if err := s.Allowed(); err != nil {
			return err
		}
		select {
		case <-s.listener.Ended():
			_, err := s.listener.Next(c.ctx)
			return err
		default:
		}
	}
	return nil
}
