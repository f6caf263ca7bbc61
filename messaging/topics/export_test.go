package topics

import (
	"cmp"
	"context"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Direct returns JetStream itself, and the subject of a topic's log.
func (e *Engine) Direct(t Topic) (jetstream.JetStream, string) {
	return e.session.Load().js, logOf(t).subject()
}

// LoseLog removes a topic's log, and leaves its record and cursors.
func (e *Engine) LoseLog(ctx context.Context, t Topic) error {
	return e.session.Load().js.DeleteStream(ctx, logOf(t).name())
}

// SaveCursorAsFirstRelease writes a new cursor that does not name its log.
func (e *Engine) SaveCursorAsFirstRelease(ctx context.Context, id string, c Cursor) error {
	return e.saveCursor(ctx, id, savedCursor{Cursor: c}, 0)
}

// LimitRetainedAsFirstRelease gives the stream of values no room beyond the setting.
func (e *Engine) LimitRetainedAsFirstRelease(ctx context.Context, t Topic) error {
	s := e.session.Load()
	config := e.streamConfig(s, retainedOf(t))
	config.MaxBytes = int64(e.o.MaxRetainedSize)
	_, err := s.js.UpdateStream(ctx, config)
	return err
}

// RetainAsFirstRelease writes a new key's value, and leaves the limit to the stream.
func (e *Engine) RetainAsFirstRelease(ctx context.Context, t Topic, m Message) error {
	payload, _ := m.encode(e.MaxMessageSize())
	_, err := e.replace(ctx, retainedOf(t), &nats.Msg{Subject: valueSubject(t, m.Key), Header: nats.Header{}, Data: payload}, 0)
	return err
}

// BeginRetained takes the first step of a retained publish, and returns the other two. settle returns the first error.
func (e *Engine) BeginRetained(ctx context.Context, t Topic, m Message) (appendIt func(), settle func() error) {
	payload, _ := m.encode(e.MaxMessageSize())
	v, p := value{e, t, valueSubject(t, m.Key)}, &retainedPublish{payload: payload, size: len(m.Data)}
	seq, err := v.begin(ctx, p)
	var offset uint64
	var failed error
	return func() { offset, failed = e.append(ctx, t, [][]byte{payload}) },
		func() error { return cmp.Or(err, failed, v.settle(ctx, p, seq, offset+1)) }
}
