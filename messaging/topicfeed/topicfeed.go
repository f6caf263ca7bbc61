// Package topicfeed feeds the messages of topics into the spool, with their senders in the meta.
//
// Every node runs it. A node claims a run of messages in a replicated cursor, spools them, and only then moves the
// cursor, so each message is spooled at least once, and by one node unless that node fails.
package topicfeed

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/messaging/topics"
)

// Scheme is the auth.Principal's for an item from a topic. Its sender was authorized when it published.
const Scheme = "TOPIC"

const (
	runLength = 256
	// writers share the spool's syncs.
	writers = 32
	// claimTime is how long a node watches another's claim before it takes the run over.
	claimTime = 10 * time.Second
	idlePause = 250 * time.Millisecond
)

// Config joins one topic to one feed.
type Config struct {
	Topic string `yaml:"topic" help:"The topic, as TOPIC or PROJECT.TOPIC. It need not exist yet."`
	Feed  string `yaml:"feed" help:"The Feed of its items."`
	Type  string `yaml:"type" help:"The Type of its items, if any."`
}

// Validate returns an error that begins with the name of the setting.
func (c Config) Validate() error {
	if _, err := topics.ParseName(c.Topic); err != nil {
		return fmt.Errorf("topic: %w", err)
	}
	if !topics.IsNamePart(c.Feed) {
		return errors.New("feed must be a feed's name, of letters, digits, _ and -")
	}
	return nil
}

// Receiver is the way into the spool; *receive.Receiver is one.
type Receiver interface {
	Ready() error
	Store(p *auth.Principal, client netip.Addr, claims meta.Map, data io.Reader) (receiptID string, err error)
}

// Feeder runs one Config on one node.
type Feeder struct {
	config   Config
	engine   *topics.Engine
	receiver Receiver
	logger   *slog.Logger
	problem  atomic.Pointer[string]

	watched      topics.Cursor // another node's claim
	watchedSince time.Time
}

// New returns a Feeder for valid settings.
func New(c Config, engine *topics.Engine, receiver Receiver, logger *slog.Logger) *Feeder {
	return &Feeder{config: c, engine: engine, receiver: receiver, logger: logger.With("topic", c.Topic, "feed", c.Feed)}
}

// Problem says why messages are not reaching the spool through this node, or is "".
func (f *Feeder) Problem() string { return *cmp.Or(f.problem.Load(), new("")) }

// Run feeds until ctx ends. It never fails, and never passes over a message that it could not spool.
func (f *Feeder) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		busy, err := f.step(ctx)
		wait := idlePause
		switch {
		case errors.Is(err, topics.ErrUnavailable), errors.Is(err, topics.ErrNotFound): // the engine reports its own
			wait = time.Second
		case err != nil:
			problem := fmt.Sprintf("the topic %s is not reaching the feed %s: %v", f.config.Topic, f.config.Feed, err)
			if f.problem.Swap(&problem) == nil {
				f.logger.Error("a topic's messages cannot be spooled, and wait in the topic", "err", err)
			}
			wait = 2 * time.Second
		case busy:
			wait = 0
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return nil
}

// step spools one run of messages, if there is one that no other node is at work on.
func (f *Feeder) step(ctx context.Context) (busy bool, err error) {
	if f.receiver.Ready() != nil { // draining or full: the other nodes carry on
		return false, nil //nolint:nilerr // readiness is reported elsewhere
	}
	t, err := f.engine.Topic(ctx, topics.Name(f.config.Topic))
	if err != nil {
		return false, err
	}
	id := t.ID + "-" + strings.ToUpper(f.config.Feed)
	run, claim, err := f.claim(ctx, t, id)
	if err != nil || len(run) == 0 {
		return false, err
	}
	spooled, failure := f.spool(t, run)
	if failure == nil {
		f.problem.Store(nil)
	}
	// A stopping node still records what it did, or another would do it again.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	err = f.engine.MoveCursor(ctx, t, id, func(c *topics.Cursor, log topics.Log) error {
		if last := slices.MaxFunc(run, func(a, b topics.Message) int { return a.Time.Compare(b.Time) }); log.Lost(claim.Pending, last.Time) {
			return nil // the run's offsets mean nothing in the new log
		}
		if c.PulledAt.Equal(claim.PulledAt) || spooled > c.Next {
			*c = topics.Cursor{Next: max(spooled, c.Next)}
		}
		return nil
	})
	return true, cmp.Or(failure, err)
}

func (f *Feeder) claim(ctx context.Context, t topics.Topic, id string) (run []topics.Message, claim topics.Cursor, err error) {
	var expired uint64
	err = f.engine.MoveCursor(ctx, t, id, func(c *topics.Cursor, log topics.Log) (err error) {
		if run = nil; c.Pending != 0 && !f.isAbandoned(*c) {
			return nil
		}
		if run, err = log.Read(ctx, c.Next, runLength, topics.MaxReadBytes); len(run) > 0 {
			expired = run[0].Offset - c.Next
			claim = topics.Cursor{Next: run[0].Offset, Pending: run[len(run)-1].Offset + 1, PulledAt: time.Now()}
			*c = claim
		} else if err == nil {
			f.problem.Store(nil)
		}
		return err
	})
	if err == nil && len(run) > 0 && expired > 0 {
		f.logger.Error("messages left the topic before they were spooled; see messaging.maxAge and maxTopicSize", "messages", expired)
	}
	return run, claim, err
}

// isAbandoned goes by this node's clock alone.
func (f *Feeder) isAbandoned(c topics.Cursor) bool {
	if !c.PulledAt.Equal(f.watched.PulledAt) {
		f.watched, f.watchedSince = c, time.Now()
	}
	return time.Since(f.watchedSince) > claimTime
}

// spool returns the offset before which all of the run is in the spool. The first message goes alone, so that one
// which is refused again and again does not have those after it spooled each time.
func (f *Feeder) spool(t topics.Topic, run []topics.Message) (next uint64, err error) {
	if err := f.store(t, run[0]); err != nil {
		return run[0].Offset, err
	}
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(writers)
	next = run[len(run)-1].Offset + 1
	for _, m := range run[1:] {
		group.Go(func() error {
			err := f.store(t, m)
			if err != nil {
				mu.Lock()
				defer mu.Unlock()
				next = min(next, m.Offset)
			}
			return err
		})
	}
	err = group.Wait()
	return next, err
}

// store keeps all that the sender chose inside entries of its own, so that it cannot set the feed or who it is.
func (f *Feeder) store(t topics.Topic, m topics.Message) error {
	if m.Spooled {
		return nil
	}
	var claims meta.Map
	for _, entry := range [][2]string{
		{"Feed", f.config.Feed}, {"Type", f.config.Type}, {"Topic", string(t.Name)}, {topics.OriginKey, t.ID},
		{"TopicKey", strings.Join(m.Key, "/")}, {"TopicOffset", strconv.FormatUint(m.Offset, 10)},
		{"TopicTime", m.Time.Format("2006-01-02T15:04:05.000Z")}, {"TopicProtocol", m.Sender.Protocol},
	} {
		if entry[1] != "" {
			claims.Set(entry[0], entry[1])
		}
	}
	const attributesKey = "TopicAttributes"
	data := m.Data
	if len(m.Attributes) > 0 {
		attributes, _ := json.Marshal(m.Attributes) // only strings
		if claims.Set(attributesKey, string(attributes)); len(data) == 0 {
			data = attributes // the spool keeps no empty item
		}
	}
	sender := &auth.Principal{Scheme: Scheme, User: m.Sender.User, Owner: m.Sender.Account}
	address, _ := netip.ParseAddr(m.Sender.Address) // it may have none
	_, err := f.receiver.Store(sender, address, claims, bytes.NewReader(data))
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok && refusal.HTTPStatus < http.StatusInternalServerError && len(m.Attributes) > 0 {
		claims.Set(attributesKey, "(too large)") // one sender's attributes must not hold up the topic
		_, err = f.receiver.Store(sender, address, claims, bytes.NewReader(data))
	}
	return err
}
