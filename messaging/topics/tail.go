package topics

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"feedgate/internal/pause"
)

// tailCheck is how often a quiet tail asks whether it missed anything.
const tailCheck = 2 * time.Second

var errStopping = fmt.Errorf("%w: this node is stopping", ErrUnavailable)

// tail follows one topic for all of this node's listeners. JetStream's live copies are quick but may be lost, so each
// gap is filled from the log.
type tail struct {
	listeners atomic.Pointer[[]*Listener] // replaced under Engine.tailsMu
	stop      context.CancelFunc
	place
}

func (e *Engine) join(name Name, l *Listener) error {
	e.tailsMu.Lock()
	defer e.tailsMu.Unlock()
	if e.tails == nil {
		return errStopping
	}
	t := e.tails[name]
	if t == nil {
		ctx, stop := context.WithCancel(context.Background())
		t = &tail{stop: stop, place: l.start}
		t.listeners.Store(&[]*Listener{l})
		e.tails[name] = t
		go e.follow(ctx, name, t)
	} else {
		t.listeners.Store(new(append(slices.Clone(*t.listeners.Load()), l)))
	}
	l.leave = func() {
		e.tailsMu.Lock()
		defer e.tailsMu.Unlock()
		rest := slices.DeleteFunc(slices.Clone(*t.listeners.Load()), func(other *Listener) bool { return other == l })
		if t.listeners.Store(&rest); len(rest) == 0 {
			t.stop()
			delete(e.tails, name)
		}
	}
	return nil
}

func (e *Engine) endListeners() {
	e.tailsMu.Lock()
	defer e.tailsMu.Unlock()
	for t := range maps.Values(e.tails) {
		t.stop()
		for _, l := range *t.listeners.Load() {
			l.end(errStopping)
		}
	}
	e.tails = nil
}

func (e *Engine) follow(ctx context.Context, name Name, t *tail) {
	for ctx.Err() == nil {
		changed := e.o.Store.Changed()
		topic, _, err := readRecord[Topic](e, topicPrefix+string(name))
		if err != nil {
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		if topic.ID != t.topicID {
			t.place = place{topicID: topic.ID}
		}
		if s := e.session.Load(); s == nil || e.relay(ctx, s, topic, t) != nil {
			pause.For(ctx, retryPause, nil)
		}
	}
}

// relay passes messages on until the topic or the session is no longer the current one.
func (e *Engine) relay(ctx context.Context, s *session, topic Topic, t *tail) error {
	live, err := s.conn.SubscribeSync(logOf(topic).liveSubject())
	if err != nil {
		return err
	}
	defer func() { _ = live.Unsubscribe() }()
	if err := live.SetPendingLimits(4*MaxBatch, MaxReadBytes); err != nil {
		return err
	}
	for behind := true; e.session.Load() == s && ctx.Err() == nil; {
		if now, _, err := readRecord[Topic](e, topicPrefix+string(topic.Name)); err != nil || now.ID != topic.ID {
			return err
		}
		if behind {
			log, err := e.Log(ctx, topic)
			if err != nil {
				return err
			}
			if log.Lost(t.next, t.seen) {
				e.noteLoss(topic)
				t.place = place{topicID: topic.ID}
			}
			missed, err := log.Read(ctx, t.next, MaxBatch/4, MaxReadBytes)
			if err != nil {
				return err
			}
			for _, m := range missed {
				t.deliver(m)
			}
			behind = len(missed) > 0
			continue
		}
		m, err := nextLive(ctx, live)
		if behind = err != nil || m.Offset != t.next && !t.isPast(m); !behind && m.Offset == t.next {
			t.deliver(m)
		}
	}
	return nil
}

func nextLive(ctx context.Context, live *nats.Subscription) (Message, error) {
	ctx, cancel := context.WithTimeout(ctx, tailCheck)
	defer cancel()
	copied, err := live.NextMsgWithContext(ctx)
	if err != nil {
		return Message{}, err
	}
	return decodeCopy(copied)
}

func (t *tail) deliver(m Message) {
	t.pass(m)
	for _, l := range *t.listeners.Load() {
		l.offer(t.topicID, m)
	}
}
