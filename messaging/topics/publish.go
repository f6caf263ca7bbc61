package topics

import (
	"context"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
)

// Publish appends messages to a topic, all or none, and returns the first one's offset once they are synced on a
// majority of the replicas. The others follow it without a gap. After ErrUnavailable they may all have been stored.
func (e *Engine) Publish(ctx context.Context, t Topic, messages ...Message) (first uint64, err error) {
	if len(messages) == 0 || len(messages) > MaxBatch {
		return 0, fmt.Errorf("%w: a batch has 1 to %d messages", ErrInvalid, MaxBatch)
	}
	payloads := make([][]byte, len(messages))
	for i := range messages {
		if payloads[i], err = e.admit(ctx, &messages[i]); err != nil {
			return 0, err
		}
	}
	return e.append(ctx, t, payloads)
}

// Check returns the error for which Publish would refuse a batch with this message, or nil.
func (e *Engine) Check(ctx context.Context, m Message) error {
	_, err := e.admit(ctx, &m)
	return err
}

// admit encodes a message if there is room for it.
func (e *Engine) admit(ctx context.Context, m *Message) ([]byte, error) {
	s, err := e.connected(ctx)
	if err != nil {
		return nil, err
	}
	payload, err := m.encode(e.MaxMessageSize())
	const batchHeaders = 128 // or those of a retained value
	if limit := int(s.conn.MaxPayload()) - batchHeaders; err == nil && limit > 0 && len(payload) > limit {
		err = fmt.Errorf("%w: the NATS cluster takes %d bytes (max_payload)", ErrTooLarge, limit)
	}
	if err != nil {
		return nil, err
	}
	return payload, e.room()
}

func (e *Engine) append(ctx context.Context, t Topic, payloads [][]byte) (first uint64, err error) {
	if len(payloads) > 1 {
		release, err := acquire(ctx, e.batches)
		if err != nil {
			return 0, err
		}
		defer release()
	}
	log := logOf(t)
	err = e.try(ctx, unsent, func(ctx context.Context, s *session) error {
		last := &nats.Msg{Subject: log.subject(), Data: payloads[len(payloads)-1]}
		if len(payloads) > 1 {
			if last.Header, err = s.stage(last.Subject, payloads[:len(payloads)-1]); err != nil {
				return err
			}
		}
		seq, err := e.write(ctx, s, log, last)
		first = seq - uint64(len(payloads))
		return err
	})
	if err != nil {
		return 0, err
	}
	return first, nil
}

// stage sends all but the last message of an atomic batch, and returns the headers with which the last commits it.
// JetStream refuses the commit if it missed any.
func (s *session) stage(subject string, payloads [][]byte) (commit nats.Header, err error) {
	id := newID()
	header := func(position int) nats.Header {
		return nats.Header{"Nats-Batch-Id": {id}, "Nats-Batch-Sequence": {strconv.Itoa(position)}}
	}
	for i, payload := range payloads {
		if err := s.conn.PublishMsg(&nats.Msg{Subject: subject, Header: header(i + 1), Data: payload}); err != nil {
			return nil, err
		}
	}
	commit = header(len(payloads) + 1)
	commit.Set("Nats-Batch-Commit", "1")
	return commit, nil
}
