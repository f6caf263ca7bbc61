package topics

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

const topicPrefix = "topics/topic/"

// Topic is the definition of one log. A deleted topic's Topic does not reach a new one of its name.
type Topic struct {
	Name    Name      `json:"name"`
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
	ACL     []string  `json:"acl,omitempty"` // ARGO's users
}

func (t Topic) identity() string { return t.ID }

func newID() string { return rand.Text()[:20] }

// Topics lists the topics in order of name, from this node's memory.
func (e *Engine) Topics() ([]Topic, error) { return listRecords[Topic](e, topicPrefix) }

// Changed returns a channel that is closed when Topics may have changed.
func (e *Engine) Changed() <-chan struct{} { return e.o.Store.Changed() }

// Topic finds a topic, or fails with ErrNotFound. Finding one reads only this node's memory.
func (e *Engine) Topic(ctx context.Context, name Name) (Topic, error) {
	return findRecord[Topic](ctx, e, topicPrefix+string(name))
}

// Ensure finds a topic, and creates it if there is none. It is cheap enough to call for each message.
func (e *Engine) Ensure(ctx context.Context, name Name) (Topic, error) {
	t, err := e.Topic(ctx, name)
	if errors.Is(err, ErrNotFound) {
		t, err = e.Create(ctx, name)
	}
	if errors.Is(err, ErrExists) {
		return e.Topic(ctx, name)
	}
	return t, err
}

// Create makes an empty topic. It fails with ErrExists, or with ErrTooMany at messaging.maxTopics.
func (e *Engine) Create(ctx context.Context, name Name) (Topic, error) {
	if _, err := ParseName(string(name)); err != nil {
		return Topic{}, err
	}
	done, err := e.startDefining(ctx)
	if err != nil {
		return Topic{}, err
	}
	defer done()
	if e.o.Store.State().Record(topicPrefix+string(name)) != nil {
		return Topic{}, ErrExists
	}
	if e.countRecords(topicPrefix) >= e.o.MaxTopics {
		return Topic{}, fmt.Errorf("%w topics: delete one, or raise messaging.maxTopics from %d", ErrTooMany, e.o.MaxTopics)
	}
	// The log comes first, so that a topic that is listed works. A log that gets no record is swept up later.
	t := Topic{Name: name, ID: newID(), Created: time.Now().UTC()}
	err = e.try(ctx, repeatable, func(ctx context.Context, s *session) error { return e.createStream(ctx, s, logOf(t)) })
	if err == nil {
		err = createRecord(ctx, e, topicPrefix+string(name), t)
	}
	if errors.Is(err, ErrExists) {
		e.dropStreams(ctx, t)
	}
	return t, err
}

// Delete removes a topic with its messages and retained values. Its subscriptions stay, and deliver nothing more.
func (e *Engine) Delete(ctx context.Context, t Topic) error {
	err := changeRecord[Topic](ctx, e, topicPrefix+string(t.Name), t.ID, nil)
	if err == nil {
		e.dropStreams(ctx, t)
	}
	return err
}

// SetTopicACL replaces a topic's ACL.
func (e *Engine) SetTopicACL(ctx context.Context, t Topic, users []string) error {
	return changeRecord(ctx, e, topicPrefix+string(t.Name), t.ID, func(t *Topic) { t.ACL = users })
}
