package live

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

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
	// Since, if set, asks for the messages from that time on, stored ones included.
	Since *time.Time
	// Confirmed is closed once the client has been answered. Nothing is delivered before.
	Confirmed <-chan struct{}
	// Deliver must return when ctx ends.
	Deliver func(ctx context.Context, m topics.Message, retained bool) error
	// Run, if set, sends what is not a topic's messages, until ctx ends. Only Allowed and Confirmed apply to it.
	Run func(ctx context.Context) error
}

type subscription struct {
	Subscription
	listener atomic.Pointer[topics.Listener] // nil for Run, and during a replay
	unsent   *topics.Message                 // taken from listener, and not yet delivered
	stop     context.CancelFunc
	stopped  chan struct{}
}

// Subscribe delivers what is published from now on. Repeating an id, which must then have the same name and filter,
// carries on where the earlier subscription was. At the limit it fails with topics.ErrTooMany. On a connection that has
// ended it does nothing. Only an Action may call it.
func (c *Conn) Subscribe(id string, wanted Subscription) error {
	if err := wanted.Allowed(); err != nil || c.ctx.Err() != nil {
		return err
	}
	s := &subscription{Subscription: wanted, stopped: make(chan struct{})}
	switch old, limit := c.subscriptions[id], c.set.o.MaxSubscriptions; {
	case old != nil:
		old.halt()
		s.listener.Store(old.listener.Load())
		s.unsent = old.unsent
	case len(c.subscriptions) >= limit:
		return fmt.Errorf("%w subscriptions: a connection may have %d (messaging.maxSubscriptionsPerConnection)", topics.ErrTooMany, limit)
	case s.Run == nil && s.Since == nil:
		listener, err := c.set.o.Engine.Listen(c.ctx, s.Name, s.Filter, c.buffer())
		if err != nil {
			return unlessEnded(c.ctx, err)
		}
		s.listener.Store(listener)
	}
	ctx, stop := context.WithCancel(c.ctx)
	c.mu.Lock()
	s.stop, c.subscriptions[id] = stop, s
	c.mu.Unlock()
	c.Go(func() error {
		defer close(s.stopped)
		err := c.relay(ctx, s)
		if c.ctx.Err() != nil {
			s.closeListener() // the connection's last actions may take long
		}
		return unlessEnded(ctx, err)
	})
	return nil
}

func unlessEnded(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (c *Conn) buffer() topics.Buffer {
	buffer := topics.DefaultBuffer()
	buffer.Bytes = int(c.set.o.SubscriberBuffer)
	return buffer
}

// Subscribed reports whether id is in use. Only an Action may call it.
func (c *Conn) Subscribed(id string) bool { return c.subscriptions[id] != nil }

// Unsubscribe returns once nothing more will be delivered under id. Only an Action may call it.
func (c *Conn) Unsubscribe(id string) {
	c.mu.Lock()
	s := c.subscriptions[id]
	delete(c.subscriptions, id)
	c.mu.Unlock()
	if s != nil {
		s.halt()
		s.closeListener()
	}
}

func (s *subscription) halt() {
	s.stop()
	<-s.stopped
}

func (s *subscription) closeListener() {
	if listener := s.listener.Load(); listener != nil {
		listener.Close()
	}
}

func (c *Conn) relay(ctx context.Context, s *subscription) error {
	select {
	case <-s.Confirmed:
	case <-ctx.Done():
		return nil
	}
	if s.Run != nil {
		return s.Run(ctx)
	}
	if err := c.sendStored(ctx, s); err != nil {
		return err
	}
	for ctx.Err() == nil {
		if s.unsent == nil {
			m, err := s.listener.Load().Next(ctx)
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

// sendStored sends what a subscription wants before the live messages.
func (c *Conn) sendStored(ctx context.Context, s *subscription) error {
	if s.Since != nil {
		listener, err := c.set.o.Engine.Replay(ctx, s.Name, s.Filter, *s.Since, c.buffer(), func(m topics.Message) error {
			return c.deliver(ctx, s, m, false)
		})
		s.listener.Store(listener)
		return err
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
	return nil
}

func (c *Conn) deliver(ctx context.Context, s *subscription, m topics.Message, retained bool) error {
	if err := c.Valid(); err != nil {
		return err
	}
	if err := s.Allowed(); err != nil || s.Since != nil && m.Time.Before(*s.Since) {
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
		if listener := s.listener.Load(); listener != nil {
			select {
			case <-listener.Ended():
				_, err := listener.Next(c.ctx)
				return err
			default:
			}
		}
	}
	return nil
}
