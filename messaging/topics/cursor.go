package topics

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
)

// Cursor is a reader's place in a topic. It is replicated as messages are, and is zero until it is first moved.
type Cursor struct {
	Next uint64 `json:"next"`
	// Messages before Pending were handed out at PulledAt, and await an acknowledgement. 0 if there are none.
	Pending  uint64    `json:"pending,omitempty"`
	PulledAt time.Time `json:"pulledAt,omitzero"`
}

type savedCursor struct {
	Cursor
	// Seen is the time of the log's latest message, which ties the cursor to that log. The first release ignores it and
	// writes none; the time of the write then stands in.
	Seen time.Time `json:"seen,omitzero"`
}

func cursorSubject(id string) string { return cursors().subject() + "." + subject([]string{id}) }

// Cursor returns the cursor kept under an id, and the log that it points into.
func (e *Engine) Cursor(ctx context.Context, t Topic, id string) (cursor Cursor, log Log, err error) {
	err = e.MoveCursor(ctx, t, id, func(c *Cursor, l Log) error {
		cursor, log = *c, l
		return nil
	})
	return cursor, log, err
}

// MoveCursor changes a cursor atomically, calling move again if another caller got in first. An error from move is
// returned as it is, and changes nothing. move must stay within the log that it is given.
//
// A cursor whose log was lost first goes back to the oldest message of the new one, and that is reported.
func (e *Engine) MoveCursor(ctx context.Context, t Topic, id string, move func(*Cursor, Log) error) error {
	for giveUp := time.Now().Add(patience); time.Now().Before(giveUp); {
		before, version, err := e.loadCursor(ctx, id)
		if err != nil {
			return err
		}
		log, err := e.Log(ctx, t) // after the cursor, so that it holds all that the cursor has passed
		if err != nil {
			return err
		}
		if log.Lost(max(before.Next, before.Pending), before.Seen) {
			if err := e.saveCursor(ctx, id, savedCursor{Cursor{Next: log.Oldest}, log.latest}, version); err == nil {
				e.noteLoss(t)
			} else if !errors.Is(err, errMoved) {
				return err
			}
			continue
		}
		after := before.Cursor
		if err := move(&after, log); err != nil || after == before.Cursor {
			return err
		}
		if err := e.saveCursor(ctx, id, savedCursor{after, later(before.Seen, log.latest)}, version); !errors.Is(err, errMoved) {
			return err
		}
	}
	return fmt.Errorf("%w: too many callers are moving the cursor", ErrUnavailable)
}

func (e *Engine) loadCursor(ctx context.Context, id string) (c savedCursor, version uint64, err error) {
	found, err := e.get(ctx, cursors(), query{Last: cursorSubject(id)})
	if found == nil || err != nil {
		return c, 0, err
	}
	if c, err = decodeRecord[savedCursor](found.Data); c.Seen.IsZero() {
		c.Seen = found.Time
	}
	return c, found.Seq, err
}

func (e *Engine) saveCursor(ctx context.Context, id string, c savedCursor, prev uint64) error {
	data, err := encodeRecord(c)
	if err == nil {
		_, err = e.replace(ctx, cursors(), &nats.Msg{Subject: cursorSubject(id), Header: nats.Header{}, Data: data}, prev)
	}
	return err
}
