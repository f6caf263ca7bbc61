package topics

import (
	"context"
	"errors"
	"time"
)

// Replay visits the stored messages that match, from the first at or after a time, and returns a Listener for those
// that follow them, with no gap or repeat. It reads at visit's pace, and listens only once it has nearly caught up.
func (e *Engine) Replay(ctx context.Context, name Name, filter Filter, since time.Time, bound Buffer, visit func(Message) error) (*Listener, error) {
	r := replay{engine: e, name: name, filter: filter, since: since, visit: visit}
	for read := MaxBatch; read > MaxBatch/10; {
		var err error
		if read, err = r.toEnd(ctx); err != nil {
			return nil, err
		}
	}
	l, err := e.Listen(ctx, name, filter, bound)
	if err != nil {
		return nil, err
	}
	if _, err := r.toEnd(ctx); err != nil {
		l.Close()
		return nil, err
	}
	l.skipTo(r.place)
	return l, nil
}

type replay struct {
	engine *Engine
	name   Name
	filter Filter
	since  time.Time
	visit  func(Message) error
	place
}

// toEnd goes as far as the log reaches now, and returns how many messages that took.
func (r *replay) toEnd(ctx context.Context) (read int, err error) {
	log, err := r.engine.logNamed(ctx, r.name)
	if err != nil || log.Next == 0 {
		return 0, err
	}
	if log.topic.ID != r.topicID || log.Lost(r.next, r.seen) {
		if r.next, err = r.engine.OffsetAt(ctx, log.topic, r.since); errors.Is(err, ErrNotFound) {
			r.next = log.Next
		} else if err != nil {
			return 0, err
		}
	}
	for {
		messages, err := log.Read(ctx, r.next, MaxBatch, StepBytes)
		if err != nil || len(messages) == 0 {
			r.place = log.end()
			return read, err
		}
		for _, m := range messages {
			if r.pass(m); r.filter.Matches(m.Key) {
				if err := r.visit(m); err != nil {
					return read, err
				}
			}
		}
		read += len(messages)
	}
}
