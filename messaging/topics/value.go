package topics

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"feedgate/internal/pause"
)

const (
	// markHeader holds a mark. The first release ignores it, and its values count as settled.
	markHeader             = "Feedgate-Mark"
	markPending, markClear = "pending", "clearing"

	// turnTime is how long a writer waits for another's turn at a key.
	turnTime = 2 * time.Second
	turnPoll = 2 * time.Millisecond
)

// value is the retained value of one key.
//
// The log and the values are two streams, so a writer takes three steps to keep them in one order. It writes the value
// as pending, which holds off other writers and is refused if there is no room. It appends to the log. It then settles
// the value by writing it with its offset. If a slow writer's turn was taken meanwhile, the higher offset wins.
type value struct {
	e       *Engine
	topic   Topic
	subject string
}

func valueSubject(t Topic, key Key) string { return retainedOf(t).subject() + "." + subject(key) }

// mark says how far a value's writer has come.
type mark struct {
	pending, clears bool
	next            uint64 // the offset after a settled value's message, or 0 if it is not known
}

func markOf(found *stored) mark {
	header, _ := nats.DecodeHeadersMsg(found.Header) // a value need have none
	text := header.Get(markHeader)
	next, _ := strconv.ParseUint(text, 10, 64)
	return mark{pending: text == markPending || text == markClear, clears: text == markClear, next: next}
}

// store appends payloads to the log, and makes the last, which is p's, the value.
func (v value) store(ctx context.Context, p *retainedPublish, payloads [][]byte) (first uint64, err error) {
	seq, err := v.begin(ctx, p)
	if err != nil {
		return 0, err
	}
	if first, err = v.e.append(ctx, v.topic, payloads); err != nil || seq == 0 {
		return first, err
	}
	// A value that there is no room to settle stays pending, and readers get it all the same.
	if err := v.settle(ctx, p, seq, first+uint64(len(payloads))); err != nil && !errors.Is(err, errRetainedFull) {
		return 0, fmt.Errorf("%w: the message is stored, but may not be retained: %s", ErrUnavailable, err.Error())
	}
	return first, nil
}

// begin returns the sequence number of the pending value, or 0 if there is neither a value to clear nor room to say so.
func (v value) begin(ctx context.Context, p *retainedPublish) (seq uint64, err error) {
	err = v.inTurn(ctx, func(now *stored) error {
		if p.clears && now != nil {
			if seq, err = v.write(ctx, p, markClear, now.Seq); errors.Is(err, errRetainedFull) {
				seq, err = now.Seq, nil // the value can go without a mark
			}
			return err
		}
		done, err := v.makeRoom(ctx, p, now)
		if p.clears && errors.Is(err, errRetainedFull) {
			return nil
		} else if err != nil {
			return err
		}
		defer done()
		text, prev := markPending, uint64(0)
		if p.clears {
			text = markClear
		} else if now != nil {
			prev = now.Seq
		}
		seq, err = v.write(ctx, p, text, prev)
		return err
	})
	return seq, err
}

func (v value) settle(ctx context.Context, p *retainedPublish, seq, next uint64) error {
	over := func(seq uint64) error {
		if p.clears {
			return v.e.purgeBefore(ctx, retainedOf(v.topic), v.subject, seq+1)
		}
		_, err := v.write(ctx, p, strconv.FormatUint(next, 10), seq)
		return err
	}
	if err := over(seq); !errors.Is(err, errMoved) && (err != nil || !p.clears) {
		return err
	}
	return v.inTurn(ctx, func(now *stored) error {
		if now == nil && p.clears {
			return nil
		} else if now == nil { // a clear took the turn, and may still have reached the log first
			if cleared, err := v.isClearedFrom(ctx, next); cleared || err != nil {
				return err
			}
			return over(0)
		}
		if theirs := markOf(now); theirs.pending || theirs.next != 0 && theirs.next < next {
			return over(now.Seq)
		}
		return nil
	})
}

// isClearedFrom looks for an empty message of the key, which is all that the log shows of a clear.
func (v value) isClearedFrom(ctx context.Context, offset uint64) (bool, error) {
	log, err := v.e.Log(ctx, v.topic)
	for err == nil {
		var messages []Message
		if messages, err = log.Read(ctx, offset, MaxBatch, StepBytes); len(messages) == 0 {
			break
		}
		for _, m := range messages {
			if offset = m.Offset + 1; len(m.Data) == 0 && valueSubject(v.topic, m.Key) == v.subject {
				return true, nil
			}
		}
	}
	return false, err
}

// inTurn calls change with the value, or nil, once it is settled or has had its time. It does so again after errMoved.
func (v value) inTurn(ctx context.Context, change func(now *stored) error) error {
	for began := time.Now(); time.Since(began) < patience; pause.For(ctx, turnPoll, nil) {
		now, err := v.e.get(ctx, retainedOf(v.topic), query{Last: v.subject})
		if err != nil {
			return err
		}
		if now != nil && markOf(now).pending && max(time.Since(began), time.Since(now.Time)) < turnTime {
			continue
		}
		if err := change(now); !errors.Is(err, errMoved) {
			return err
		}
	}
	return fmt.Errorf("%w: too many callers are writing the key", ErrUnavailable)
}

// makeRoom applies messaging.maxRetainedSize to a value that is new or larger. Nodes that race can each use the last room.
func (v value) makeRoom(ctx context.Context, p *retainedPublish, now *stored) (done func(), err error) {
	growth := len(p.payload) + len(v.subject) + storedOverhead
	if now != nil {
		if old, err := decodeMessage(now.Data, now.Time); err == nil && p.size <= len(old.Data) {
			return func() {}, nil
		}
		growth = max(0, len(p.payload)-len(now.Data))
	}
	coming := v.e.retaining.grow(v.topic, growth)
	done = func() { v.e.retaining.grow(v.topic, -growth) }
	info, err := v.e.info(ctx, retainedOf(v.topic))
	if err == nil && info.State.Bytes+uint64(coming) > uint64(v.e.o.MaxRetainedSize) {
		err = errRetainedFull
	}
	if err != nil {
		done()
	}
	return done, err
}

// write raises the stream's own limit if that is in the way, as it is when the first release has set it.
func (v value) write(ctx context.Context, p *retainedPublish, mark string, prev uint64) (uint64, error) {
	values, m := retainedOf(v.topic), &nats.Msg{Subject: v.subject, Header: nats.Header{markHeader: {mark}}, Data: p.payload}
	seq, err := v.e.replace(ctx, values, m, prev)
	if !errors.Is(err, errRetainedFull) {
		return seq, err
	}
	info, err := v.e.info(ctx, values)
	if err == nil {
		err = v.e.try(ctx, repeatable, func(ctx context.Context, s *session) error { return v.e.applyLimits(ctx, s, values, info.Config) })
	}
	if err != nil {
		return 0, err
	}
	return v.e.replace(ctx, values, m, prev)
}
