package topics

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// lossShownFor is how long the status tells of a lost log.
const lossShownFor = 15 * time.Minute

// Bounds are the offsets of a topic's oldest kept message, and of the next to be published. If equal, it is empty.
type Bounds struct{ Oldest, Next uint64 }

func boundsOf(state jetstream.StreamState) Bounds {
	if state.Msgs == 0 {
		return Bounds{state.LastSeq, state.LastSeq}
	}
	return Bounds{state.FirstSeq - 1, state.LastSeq}
}

// Log is a topic's log as it stood at one moment.
type Log struct {
	Bounds
	engine        *Engine
	topic         Topic
	first, latest time.Time // of its messages
}

// Log includes every message that has been acknowledged.
func (e *Engine) Log(ctx context.Context, t Topic) (Log, error) {
	info, err := e.info(ctx, logOf(t))
	state := info.State
	if state.Msgs == 0 {
		state.FirstTime = time.Time{}
	}
	return Log{boundsOf(state), e, t, state.FirstTime, later(state.FirstTime, state.LastTime)}, err
}

// Bounds include every message that has been acknowledged.
func (e *Engine) Bounds(ctx context.Context, t Topic) (Bounds, error) {
	log, err := e.Log(ctx, t)
	return log.Bounds, err
}

// logNamed gives a topic that does not exist an empty Log.
func (e *Engine) logNamed(ctx context.Context, name Name) (log Log, err error) {
	t, err := e.Topic(ctx, name)
	if err == nil {
		log, err = e.Log(ctx, t)
	}
	if errors.Is(err, ErrNotFound) {
		return Log{}, nil
	}
	return log, err
}

// Lost reports whether the messages before next, none of which was later than seen, belonged to a log that is gone.
// A log that is made again counts from 0, so only the times that JetStream gave tell the two apart.
// A deposed leader's answer may be short of next, but it has nothing later than seen.
func (l Log) Lost(next uint64, seen time.Time) bool {
	return next > l.Oldest && l.first.After(seen) || next > l.Next && (l.Next == 0 || l.latest.After(seen))
}

// place is where a reader that keeps no cursor stands.
type place struct {
	topicID string
	next    uint64
	seen    time.Time // no message before next is later
}

func (l Log) end() place { return place{l.topic.ID, l.Next, l.latest} }

func (p *place) isPast(m Message) bool { return m.Offset < p.next && !m.Time.After(p.seen) }

func (p *place) pass(m Message) { p.next, p.seen = m.Offset+1, later(p.seen, m.Time) }

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func (e *Engine) noteLoss(t Topic) {
	e.losses.Store(t.Name, time.Now())
	e.o.Logger.Error("a topic's log was lost, with what had not been read; a reader starts again at its oldest message", "topic", t.Name)
}

func (e *Engine) recentLosses() (problems []string) {
	for name := range e.losses.Range {
		problems = append(problems, fmt.Sprintf("the log of the topic %s was lost; its readers start again at its oldest message", name))
	}
	slices.Sort(problems)
	return problems
}

func (e *Engine) forgetLosses() {
	for name, at := range e.losses.Range {
		if time.Since(at.(time.Time)) > lossShownFor {
			e.losses.CompareAndDelete(name, at)
		}
	}
}
