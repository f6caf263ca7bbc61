package topics

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	subscriptionPrefix = "topics/subscription/"
	// MaxSubscriptions bounds the named subscriptions of a cluster.
	MaxSubscriptions = 10_000

	codeWrongLastSequence = 10164 // as a replicated stream says it while another write is under way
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
	bounds, err := e.Bounds(ctx, t)
	if err == nil {
		err = e.MoveCursor(ctx, s.ID, func(c *Cursor) error { c.Next = bounds.Next; return nil })
	}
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

// Cursor is a reader's place in a topic. It is replicated as messages are, and is zero until it is first moved.
type Cursor struct {
	Next uint64 `json:"next"`
	// Messages before Pending were handed out at PulledAt, and await an acknowledgement. 0 if there are none.
	Pending  uint64    `json:"pending,omitempty"`
	PulledAt time.Time `json:"pulledAt,omitzero"`
}

var errMoved = errors.New("another caller moved the cursor")

func cursorSubject(id string) string { return cursors().subject() + "." + subject([]string{id}) }

// Cursor returns the cursor kept under an id.
func (e *Engine) Cursor(ctx context.Context, id string) (Cursor, error) {
	c, _, err := e.loadCursor(ctx, id)
	return c, err
}

func (e *Engine) loadCursor(ctx context.Context, id string) (c Cursor, version uint64, err error) {
	found, err := e.get(ctx, cursors(), query{Last: cursorSubject(id)})
	if found == nil || err != nil {
		return c, 0, err
	}
	c, err = decodeRecord[Cursor](found.Data)
	return c, found.Seq, err
}

// MoveCursor changes a cursor atomically, calling move again if another caller got in first. An error from move is
// returned as it is, and changes nothing.
func (e *Engine) MoveCursor(ctx context.Context, id string, move func(*Cursor) error) error {
	for giveUp := time.Now().Add(patience); time.Now().Before(giveUp); {
		before, version, err := e.loadCursor(ctx, id)
		if err != nil {
			return err
		}
		after := before
		if err := move(&after); err != nil || after == before {
			return err
		}
		if err := e.saveCursor(ctx, id, after, version); !errors.Is(err, errMoved) {
			return err
		}
	}
	return fmt.Errorf("%w: too many callers are moving the cursor", ErrUnavailable)
}

func (e *Engine) saveCursor(ctx context.Context, id string, c Cursor, prev uint64) error {
	data, err := encodeRecord(c)
	if err != nil {
		return err
	}
	return e.try(ctx, unsent, func(ctx context.Context, s *session) error {
		header := nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(prev, 10)}}
		_, err := e.write(ctx, s, cursors(), &nats.Msg{Subject: cursorSubject(id), Header: header, Data: data})
		if refusal, ok := errors.AsType[*jetstream.APIError](err); ok &&
			(refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || refusal.ErrorCode == codeWrongLastSequence) {
			return errMoved
		}
		return err
	})
}
