// Package live keeps the connections that outlast a request, for MQTT and STOMP.
//
// It bounds their number, time and queues, and ends each one, idle or not, when its right goes, when it falls behind,
// or when the node no longer takes data. What a client has sent is carried out even if its connection ends first.
// The protocols only read, write and say what is allowed.
package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/store/identity"
)

const (
	// A change of the identities is noticed within lookEvery; an expiry or a full queue within checkEvery.
	lookEvery  = 50 * time.Millisecond
	checkEvery = time.Second
	// startWait is how long a CONNECT waits for messaging, which starts a little after the node.
	startWait = 4 * time.Second
)

var (
	errStopping = fmt.Errorf("%w: this node is stopping", topics.ErrUnavailable)
	errCrowded  = fmt.Errorf("%w: too many open connections (messaging.maxMqttConnections or maxWebSockets)", topics.ErrUnavailable)
)

// Kind is a protocol on a transport.
type Kind struct {
	Protocol  string // MQTT or STOMP
	WebSocket bool
}

// Options are what a Set needs.
type Options struct {
	Config
	Engine *topics.Engine
	View   func() *identity.View
	// Ready returns nil, or why this node takes no device now. It must be cheap.
	Ready func() error
	// Current returns nil, or why View is not fit to decide what a client may do. It must be cheap.
	Current func() error
	// Proven is charged for what a client sends after CONNECT, and Unproven before.
	Proven, Unproven *memory.Pool
	Logger           *slog.Logger
}

// Set is a node's open connections.
type Set struct {
	o        Options
	lines    *rate.Limiter // strangers can cause log lines
	serving  sync.WaitGroup
	stopping chan struct{}

	mu    sync.Mutex
	conns map[*Conn]struct{}
	stats Stats
}

// Stats counts a Set's connections.
type Stats struct {
	Open    map[Kind]int // now, with those that have yet to send CONNECT or to store what they have read
	Refused uint64       // ever, for being over a limit
	Slow    uint64       // ever, ended for falling behind
}

// New returns an empty Set.
func New(o Options) *Set {
	return &Set{
		o: o, lines: rate.NewLimiter(2, 100), stopping: make(chan struct{}), conns: map[*Conn]struct{}{}, stats: Stats{Open: map[Kind]int{}},
	}
}

// Stats returns the current counts.
func (s *Set) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Open = maps.Clone(stats.Open)
	return stats
}

// Run watches the connections until ctx ends. It then ends them, and gives them stopTime to store what they have read.
func (s *Set) Run(ctx context.Context) error {
	tick := time.NewTicker(lookEvery)
	defer tick.Stop()
	var view *identity.View
	for checked := time.Now(); ; {
		select {
		case <-ctx.Done():
			s.stop()
			return nil
		case <-tick.C:
		}
		if now := s.o.View(); now != view || time.Since(checked) >= checkEvery {
			view, checked = now, time.Now()
			for _, c := range s.all() {
				signal(c.checkDue)
			}
		}
	}
}

func (s *Set) stop() {
	s.mu.Lock()
	close(s.stopping)
	s.mu.Unlock()
	for _, c := range s.all() {
		c.End(errStopping)
	}
	limit := time.AfterFunc(stopTime, func() {
		for _, c := range s.all() {
			c.input.cancel(errUnfinished)
		}
	})
	defer limit.Stop()
	s.serving.Wait()
}

func (s *Set) ready() error {
	if err := s.o.Ready(); err != nil {
		return fmt.Errorf("%w: %w", topics.ErrUnavailable, err)
	}
	return nil
}

func (s *Set) all() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

// AwaitReady returns nil if a client may connect now, and otherwise why not.
func (s *Set) AwaitReady(ctx context.Context) error {
	if err := s.ready(); err != nil {
		return err
	}
	for giveUp := time.Now().Add(startWait); ; time.Sleep(lookEvery) {
		if err := s.o.Engine.Ready(); !errors.Is(err, topics.ErrUnavailable) || ctx.Err() != nil || time.Now().After(giveUp) {
			return err
		}
	}
}

// add takes a place for c, which remove must give back.
func (s *Set) add(c *Conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	room := s.o.MaxMQTT
	if c.kind.WebSocket {
		room = s.o.MaxWebSockets
	}
	for kind, open := range s.stats.Open {
		if kind.WebSocket == c.kind.WebSocket {
			room -= open
		}
	}
	select {
	case <-s.stopping:
		return errStopping
	default:
	}
	if room <= 0 {
		s.stats.Refused++
		return errCrowded
	}
	s.conns[c] = struct{}{}
	s.stats.Open[c.kind]++
	s.serving.Add(1)
	return nil
}

func (s *Set) remove(c *Conn, why error) {
	c.report(why)
	c.input.cancel(why)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.stats.Open[c.kind]--
	if errors.Is(why, topics.ErrSlow) {
		s.stats.Slow++
	}
	s.serving.Done()
}
