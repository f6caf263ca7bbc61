package topics

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// MaxReadBytes ends a Read, after the message that passes it.
	MaxReadBytes = 8 << 20
	// StepBytes is for a reader that takes a little at a time.
	StepBytes = 256 << 10
	// storedOverhead is about what JetStream counts for a message beside its payload.
	storedOverhead = 128
)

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
// and stops early at MaxBatch messages or about MaxReadBytes.
func (e *Engine) Read(ctx context.Context, t Topic, from uint64, limit int) ([]Message, error) {
	log, err := e.Log(ctx, t)
	if err != nil {
		return nil, err
	}
	return log.Read(ctx, from, limit, MaxReadBytes)
}

// Read is the Engine's, for the messages that the log held when it was looked at, and up to about maxBytes.
func (l Log) Read(ctx context.Context, from uint64, limit, maxBytes int) (messages []Message, err error) {
	if from = max(from, l.Oldest); from >= l.Next || limit < 1 {
		return nil, nil
	}
	limit = int(min(uint64(limit), MaxBatch, l.Next-from))
	log, size := logOf(l.topic), 0
	if s := l.engine.session.Load(); s != nil {
		messages, size = s.readReplica(ctx, log, from, limit, maxBytes)
		from += uint64(len(messages))
	}
	// The leader has what the replica lacked. A replica that is far behind makes for a short read, not a slow one.
	for asked := 0; len(messages) < limit && size < maxBytes/2 && asked < 100; asked++ {
		found, err := l.engine.get(ctx, log, query{Seq: from + 1, Next: log.subject()})
		if err != nil || found == nil || found.Seq > l.Next {
			return messages, err
		}
		m, err := decodeMessage(found.Data, found.Time)
		if err != nil {
			return nil, unavailable(err)
		}
		m.Offset = found.Seq - 1
		messages, size, from = append(messages, m), size+len(found.Data)+storedOverhead, found.Seq
	}
	return messages, nil
}

// readReplica returns as much as the nearest replica gives at once, without a gap. That may be nothing.
func (s *session) readReplica(ctx context.Context, log stream, from uint64, limit, maxBytes int) (messages []Message, size int) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	inbox, err := s.conn.SubscribeSync(s.conn.NewInbox())
	if err != nil {
		return nil, 0
	}
	defer func() { _ = inbox.Unsubscribe() }()
	request := fmt.Appendf(nil, `{"seq":%d,"next_by_subj":%q,"batch":%d,"max_bytes":%d}`, from+1, log.subject(), limit, maxBytes)
	if s.conn.PublishRequest("$JS.API.DIRECT.GET."+log.name(), inbox.Subject, request) != nil {
		return nil, 0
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
		messages, size = append(messages, m), size+len(reply.Data)+storedOverhead
	}
	return messages, size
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
