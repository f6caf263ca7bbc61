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

// maxReadBytes ends a Read, after the message that passes it.
const maxReadBytes = 8 << 20

// Bounds are the offsets of a topic's oldest kept message, and of the next to be published. If equal, it is empty.
type Bounds struct{ Oldest, Next uint64 }

func boundsOf(state jetstream.StreamState) Bounds {
	if state.Msgs == 0 {
		return Bounds{state.LastSeq, state.LastSeq}
	}
	return Bounds{state.FirstSeq - 1, state.LastSeq}
}

// Bounds include every message that has been acknowledged.
func (e *Engine) Bounds(ctx context.Context, t Topic) (Bounds, error) {
	var info jetstream.StreamInfo
	err := e.try(ctx, repeatable, func(ctx context.Context, s *session) error {
		err := s.ask(ctx, "INFO", logOf(t), struct{}{}, &info)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			return e.revive(ctx, s, logOf(t))
		} else if err == nil && info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
			return errAgain // a replica answered, and may be behind
		}
		return err
	})
	return boundsOf(info.State), err
}

// OffsetAt returns the offset of the first message published at or after a time, or ErrNotFound.
func (e *Engine) OffsetAt(ctx context.Context, t Topic, at time.Time) (uint64, error) {
	// JetStream counts nanoseconds in 64 bits.
	if at.Year() > 2200 {
		return 0, ErrNotFound
	} else if at.Year() < 2000 {
		at = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	found, err := e.get(ctx, logOf(t), query{Since: &at, Next: logOf(t).subject()})
	if err != nil {
		return 0, err
	} else if found == nil {
		return 0, ErrNotFound
	}
	return found.Seq - 1, nil
}

// Read returns up to limit messages in order, from an offset or the oldest kept after it. It does not wait for more,
// and stops early at MaxBatch messages or about 8 MiB.
func (e *Engine) Read(ctx context.Context, t Topic, from uint64, limit int) ([]Message, error) {
	bounds, err := e.Bounds(ctx, t)
	if from = max(from, bounds.Oldest); err != nil || from >= bounds.Next || limit < 1 {
		return nil, err
	}
	limit = int(min(uint64(limit), MaxBatch, bounds.Next-from))
	var messages []Message
	if s := e.session.Load(); s != nil {
		messages = s.readReplica(ctx, logOf(t), from, limit)
	}
	size := 0
	for _, m := range messages {
		size, from = size+len(m.Data), m.Offset+1
	}
	// The leader has what the replica lacked. A replica that is far behind makes for a short read, not a slow one.
	for asked := 0; len(messages) < limit && size < maxReadBytes/2 && asked < 100; asked++ {
		found, err := e.get(ctx, logOf(t), query{Seq: from + 1, Next: logOf(t).subject()})
		if found == nil || err != nil {
			return messages, err
		}
		m, err := decodeMessage(found.Data, found.Time)
		if err != nil {
			return nil, unavailable(err)
		}
		m.Offset = found.Seq - 1
		messages, size, from = append(messages, m), size+len(m.Data), found.Seq
	}
	return messages, nil
}

// readReplica returns as much as the nearest replica gives at once, without a gap. That may be nothing.
func (s *session) readReplica(ctx context.Context, log stream, from uint64, limit int) (messages []Message) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	inbox, err := s.conn.SubscribeSync(s.conn.NewInbox())
	if err != nil {
		return nil
	}
	defer func() { _ = inbox.Unsubscribe() }()
	request := fmt.Appendf(nil, `{"seq":%d,"next_by_subj":%q,"batch":%d,"max_bytes":%d}`, from+1, log.subject(), limit, maxReadBytes)
	if s.conn.PublishRequest("$JS.API.DIRECT.GET."+log.name(), inbox.Subject, request) != nil {
		return nil
	}
	for len(messages) < limit {
		reply, err := inbox.NextMsgWithContext(ctx)
		if err != nil {
			break
		}
		m, err := decodeCopy(reply) // fails for the status that ends a short batch
		if err != nil || m.Offset != from+uint64(len(messages)) {
			break
		}
		messages = append(messages, m)
	}
	return messages
}

// decodeCopy reads a stored message as JetStream sends it on, with its place in the headers.
func decodeCopy(copied *nats.Msg) (Message, error) {
	seq, err := strconv.ParseUint(copied.Header.Get(jetstream.SequenceHeader), 10, 64)
	if err != nil {
		return Message{}, err
	}
	at, err := time.Parse(time.RFC3339Nano, copied.Header.Get(jetstream.TimeStampHeaer))
	if err != nil {
		return Message{}, err
	}
	m, err := decodeMessage(copied.Data, at)
	m.Offset = seq - 1
	return m, err
}
