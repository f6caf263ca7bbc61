package argo

import (
	"context"
	"encoding/base64"
	"errors"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"feedgate/auth/authority"
	"feedgate/messaging/topics"
)

const (
	// pathAttribute carries the MQTT topic of a message that has a key.
	pathAttribute = "mqttTopic"
	// receivedSize is about what a pulled message takes beside its data and attributes.
	receivedSize = 256
)

type received struct {
	AckID   string `json:"ackId"`
	Message struct {
		ID         string            `json:"messageId"`
		Attributes map[string]string `json:"attributes,omitempty"`
		Data       string            `json:"data"`
		Time       string            `json:"publishTime"`
	} `json:"message"`
}

func describeMessage(s topics.Subscription, m topics.Message) (r received) {
	r.Message.ID, r.Message.Time = strconv.FormatUint(m.Offset, 10), m.Time.Format(time.RFC3339Nano)
	r.AckID, r.Message.Attributes = subscriptionPath(s)+":"+r.Message.ID, m.Attributes
	if m.Key != nil {
		r.Message.Attributes = map[string]string{pathAttribute: s.Topic.Path(m.Key)}
		maps.Copy(r.Message.Attributes, m.Attributes)
	}
	if m.Unencoded {
		r.Message.Data = string(m.Data)
	} else {
		r.Message.Data = base64.StdEncoding.EncodeToString(m.Data)
	}
	return r
}

// subscriptionToConsume is for the calls that give out messages or affect who gets them.
func (c *call) subscriptionToConsume() (topics.Subscription, error) {
	s, err := c.subscription()
	if err != nil {
		return s, err
	}
	return s, c.mayUse(s.ACL, authority.Get, s.Topic)
}

// withTopic adds its topic to the subscription that find returns.
func (c *call) withTopic(find func() (topics.Subscription, error)) (s topics.Subscription, t topics.Topic, err error) {
	if s, err = find(); err == nil {
		t, err = c.o.Engine.TopicOf(c.ctx, s)
	}
	return s, t, orphaned(err)
}

func orphaned(err error) error {
	if errors.Is(err, topics.ErrNotFound) {
		return conflict("Subscription's topic doesn't exist")
	}
	return err
}

func (c *call) pull() (any, error) {
	if _, _, err := c.withTopic(c.subscriptionToConsume); err != nil {
		return nil, err
	}
	var arguments struct{ MaxMessages, ReturnImmediately string }
	if err := c.decode(smallBody-1, &arguments, "Invalid Pull Parameters Arguments"); err != nil {
		return nil, err
	}
	s, t, err := c.withTopic(c.subscriptionToConsume) // the right may have gone while the body came
	if err != nil {
		return nil, err
	}
	limit, _ := strconv.Atoi(arguments.MaxMessages) // what does not parse acts as 1
	var messages []topics.Message
	err = c.o.Engine.MoveCursor(c.ctx, t, s.ID, func(cursor *topics.Cursor, log topics.Log) (err error) {
		c.hold.Release() // of an earlier try
		if messages, err = c.read(log, cursor.Next, min(max(limit, 1), topics.MaxBatch)); len(messages) > 0 {
			*cursor = topics.Cursor{Next: messages[0].Offset, Pending: messages[len(messages)-1].Offset + 1, PulledAt: time.Now()}
		}
		return err
	})
	if err != nil {
		return nil, orphaned(err)
	}
	list := make([]received, len(messages))
	for i, m := range messages {
		list[i] = describeMessage(s, m)
	}
	return map[string]any{"receivedMessages": list}, nil
}

// read takes a step at a time and charges for what it gets, so that a pull is short when memory is.
func (c *call) read(log topics.Log, from uint64, limit int) (messages []topics.Message, err error) {
	room, stopWaiting := context.WithCancel(c.ctx) // only the first message waits for memory
	defer stopWaiting()
	for size := 0; len(messages) < limit && size < topics.MaxReadBytes; {
		step, err := log.Read(c.ctx, from, limit-len(messages), topics.StepBytes)
		if err != nil || len(step) == 0 {
			return messages, err
		}
		for _, m := range step {
			// It is held as it is stored, in base64, and in the reply. One that never fitted would stop the subscription.
			if err := c.hold.Take(room, min(4*m.Weight()+receivedSize, c.o.Memory.Most())); err != nil && len(messages) == 0 {
				return nil, err
			} else if err != nil {
				return messages, nil
			}
			stopWaiting()
			messages, size, from = append(messages, m), size+m.Weight(), m.Offset+1
		}
	}
	return messages, nil
}

func (c *call) acknowledge() (any, error) {
	var arguments struct{ AckIDs []string }
	if err := c.decode(maxOtherBody, &arguments, "Invalid ack parameter"); err != nil {
		return nil, err
	}
	s, err := c.subscriptionToConsume()
	if err != nil {
		return nil, err
	}
	highest, ok := highestAck(s, arguments.AckIDs)
	if !ok {
		return nil, invalid("Invalid ack id")
	}
	t, err := c.o.Engine.TopicOf(c.ctx, s)
	if err != nil {
		return nil, orphaned(err)
	}
	return struct{}{}, orphaned(c.o.Engine.MoveCursor(c.ctx, t, s.ID, func(cursor *topics.Cursor, _ topics.Log) error {
		switch {
		case cursor.Pending == 0:
			return internal("no ack pending")
		case highest < cursor.Next || highest >= cursor.Pending:
			return internal("wrong ack")
		case int(time.Since(cursor.PulledAt)/time.Second) > s.AckDeadline:
			return &failure{http.StatusRequestTimeout, "ack timeout", "TIMEOUT"}
		}
		*cursor = topics.Cursor{Next: highest + 1}
		return nil
	}))
}

func highestAck(s topics.Subscription, ids []string) (highest uint64, ok bool) {
	prefix := subscriptionPath(s) + ":"
	for _, id := range ids {
		text, ours := strings.CutPrefix(id, prefix)
		offset, err := strconv.ParseUint(text, 10, 64)
		if !ours || err != nil {
			return 0, false
		}
		highest = max(highest, offset)
	}
	return highest, len(ids) > 0
}

func (c *call) offsets() (any, error) {
	s, t, err := c.withTopic(c.subscription)
	if err != nil {
		return nil, err
	}
	cursor, log, err := c.o.Engine.Cursor(c.ctx, t, s.ID)
	return map[string]uint64{"min": log.Oldest, "max": log.Next, "current": max(cursor.Next, log.Oldest)}, orphaned(err)
}

func (c *call) modifyOffset() (any, error) {
	const refusal = "Invalid Offset Arguments"
	var arguments struct{ Offset *int64 }
	if err := c.decode(maxOtherBody, &arguments, refusal); err != nil {
		return nil, err
	} else if arguments.Offset == nil {
		return nil, invalid(refusal)
	}
	s, t, err := c.withTopic(c.subscriptionToConsume)
	if err != nil {
		return nil, err
	}
	offset := uint64(*arguments.Offset) // a negative one is far too large
	return nil, orphaned(c.o.Engine.MoveCursor(c.ctx, t, s.ID, func(cursor *topics.Cursor, log topics.Log) error {
		if offset < log.Oldest || offset > log.Next {
			return invalid("Offset out of bounds")
		}
		*cursor = topics.Cursor{Next: offset}
		return nil
	}))
}

func (c *call) timeToOffset() (any, error) {
	_, t, err := c.withTopic(c.subscription)
	if err != nil {
		return nil, err
	}
	at, err := time.Parse(time.RFC3339Nano, c.r.URL.Query().Get("time"))
	if err != nil {
		return nil, invalid("Time is not in valid Zulu format.")
	}
	offset, err := c.o.Engine.OffsetAt(c.ctx, t, at)
	if errors.Is(err, topics.ErrNotFound) {
		return nil, conflict("Timestamp is out of bounds for the subscription's topic")
	}
	return map[string]uint64{"offset": offset}, err
}
