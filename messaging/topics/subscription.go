package topics

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	subscriptionPrefix = "topics/subscription/"
	// MaxSubscriptions bounds the named subscriptions of a cluster.
	MaxSubscriptions = 10_000
)

// Subscription is a named, lasting place in a topic. Its Cursor is kept under its ID.
type Subscription struct {
	Project     string    `json:"project"`
	Name        string    `json:"name"`
	ID          string    `json:"id"`
	Topic       Name      `json:"topic"`
	TopicID     string    `json:"topicId"`
	Created     time.Time `json:"created"`
	AckDeadline int       `json:"ackDeadline"` // in seconds
	ACL         []string  `json:"acl,omitempty"`
}

func (s Subscription) identity() string { return s.ID }

func subscriptionRecord(project, name string) string {
	return subscriptionPrefix + project + "/" + name
}

// Subscriptions lists a project's subscriptions in order of name, from this node's memory.
func (e *Engine) Subscriptions(project string) ([]Subscription, error) {
	return listRecords[Subscription](e, subscriptionRecord(project, ""))
}

// Subscription finds one, or fails with ErrNotFound.
func (e *Engine) Subscription(ctx context.Context, project, name string) (Subscription, error) {
	return findRecord[Subscription](ctx, e, subscriptionRecord(project, name))
}

// Subscribe makes a subscription at the end of a topic, in the topic's project. It fails with ErrExists or ErrTooMany.
func (e *Engine) Subscribe(ctx context.Context, t Topic, name string, ackDeadline int) (Subscription, error) {
	project, _ := t.Name.Split()
	s := Subscription{
		Project: project, Name: name, ID: newID(), Topic: t.Name, TopicID: t.ID, Created: time.Now().UTC(), AckDeadline: ackDeadline,
	}
	done, err := e.startDefining(ctx)
	if err != nil {
		return s, err
	}
	defer done()
	switch {
	case !IsNamePart(name):
		return s, fmt.Errorf("%w: a subscription's name has 1 to %d letters, digits, _ or -", ErrInvalid, MaxNamePart)
	case e.o.Store.State().Record(subscriptionRecord(project, name)) != nil:
		return s, ErrExists
	case e.countRecords(subscriptionPrefix) >= MaxSubscriptions:
		return s, fmt.Errorf("%w subscriptions: a cluster holds %d", ErrTooMany, MaxSubscriptions)
	}
	err = e.MoveCursor(ctx, t, s.ID, func(c *Cursor, log Log) error { c.Next = log.Next; return nil })
	if err == nil {
		err = createRecord(ctx, e, subscriptionRecord(project, name), s)
	}
	if errors.Is(err, ErrExists) {
		_ = e.purge(ctx, cursors(), cursorSubject(s.ID)) // left behind, it only takes a few bytes
	}
	return s, err
}

// TopicOf fails with ErrNotFound if the subscription's topic was deleted, even if another now has its name.
func (e *Engine) TopicOf(ctx context.Context, s Subscription) (Topic, error) {
	t, err := e.Topic(ctx, s.Topic)
	if err == nil && t.ID != s.TopicID {
		return Topic{}, ErrNotFound
	}
	return t, err
}

// EditSubscription changes the ACL or the deadline. edit may be called more than once.
func (e *Engine) EditSubscription(ctx context.Context, s Subscription, edit func(*Subscription)) error {
	return changeRecord(ctx, e, subscriptionRecord(s.Project, s.Name), s.ID, edit)
}

// Unsubscribe deletes a subscription and its cursor.
func (e *Engine) Unsubscribe(ctx context.Context, s Subscription) error {
	err := changeRecord[Subscription](ctx, e, subscriptionRecord(s.Project, s.Name), s.ID, nil)
	if err == nil {
		_ = e.purge(ctx, cursors(), cursorSubject(s.ID)) // left behind, it only takes a few bytes
	}
	return err
}
