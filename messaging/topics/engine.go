// Package topics is the replicated log behind ARGO, DSH, MQTT and STOMP. It hides NATS JetStream.
//
// What exists, and who may use it, is in the cluster's records and is read from this node's memory. Messages, retained
// values and cursors are in JetStream, under ids that are never reused, so nothing passes from a deleted topic to a new
// one of its name. Every call works on any node, and waits for a few seconds at most.
package topics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/internal/pause"
	"feedgate/store"
)

// The errors of this package wrap one of these. Their texts are fit to show to a client.
var (
	ErrOff = errors.New("messaging is off; set messaging.enabled: true on every node and restart it")
	// ErrUnavailable means "try again". A write may or may not have happened.
	ErrUnavailable = errors.New("messaging is unavailable")
	// ErrFull is an ErrUnavailable after which nothing was stored.
	ErrFull     = fmt.Errorf("%w: there is no room", ErrUnavailable)
	ErrInvalid  = errors.New("invalid argument")
	ErrTooLarge = errors.New("the message is too large")
	ErrTooMany  = errors.New("too many")
	ErrNotFound = errors.New("not found")
	ErrExists   = errors.New("it exists already")
	// ErrSlow ends a Listener that fell behind.
	ErrSlow = errors.New("the subscriber is too slow")

	errNewer = fmt.Errorf("%w: a newer release of feedgate wrote this; upgrade this node", ErrUnavailable)
)

const (
	// patience outlasts a JetStream election, which starts 4 to 9 s after a leader dies.
	patience = 12 * time.Second
	// attemptTime bounds the wait for one answer.
	attemptTime = 4 * time.Second
	retryPause  = 100 * time.Millisecond
)

// Options are what an Engine needs.
type Options struct {
	Config
	Dir     string
	Cluster *cluster.Node // opened with Tags
	Store   *store.Store
	Keys    *secret.Keys
	// SpoolFloor is the free space below which the spool refuses data.
	SpoolFloor int64
	Logger     *slog.Logger
}

// Engine is this node's way to the topics. It is safe for concurrent use.
type Engine struct {
	o    Options
	born time.Time

	// Run sets these.
	session   atomic.Pointer[session] // nil while there is no way to JetStream
	trouble   atomic.Pointer[string]  // why messaging does not work, or nil
	logged    string                  // the trouble last logged
	started   atomic.Bool             // it has been ready
	sweeps    atomic.Bool             // this is the node that tidies up
	full      atomic.Pointer[fullness]
	server    atomic.Pointer[serverStatus]
	leftovers atomic.Pointer[[]string]
	streams   atomic.Pointer[map[string]*jetstream.StreamInfo]

	decoded  sync.Map      // record name to *decoded
	defining chan struct{} // one creation at a time
	batches  chan struct{} // keeps a node within JetStream's bound on open batches

	retaining retaining
	losses    sync.Map // a topic's Name to when its log was found to be lost

	tailsMu sync.Mutex
	tails   map[Name]*tail
}

// session is a connection to JetStream.
type session struct {
	conn     *nats.Conn
	js       jetstream.JetStream
	replicas int
	cluster  string
}

// New does no I/O and cannot fail. With messaging off, the Engine answers ErrOff.
func New(o Options) *Engine {
	e := &Engine{o: o, born: time.Now(), defining: make(chan struct{}, 1), batches: make(chan struct{}, 16), tails: map[Name]*tail{}}
	e.retaining.waiting, e.retaining.growth = map[string][]*retainedPublish{}, map[string]int{}
	e.o.Logger = o.Logger.With("part", "messaging")
	e.trouble.Store(new("it is starting"))
	e.streams.Store(&map[string]*jetstream.StreamInfo{})
	return e
}

// Ready returns nil, ErrOff or ErrUnavailable. It is cheap, and lags a failure by seconds.
func (e *Engine) Ready() error {
	if !e.o.On() {
		return ErrOff
	}
	if why := e.trouble.Load(); why != nil {
		return fmt.Errorf("%w: %s", ErrUnavailable, *why)
	}
	return nil
}

// On reports whether the settings turn messaging on.
func (e *Engine) On() bool { return e.o.On() }

// MaxMessageSize returns the most data that a message may have.
func (e *Engine) MaxMessageSize() int { return int(e.o.MaxMessageSize) }

// connected waits a little on a node that has only just started.
func (e *Engine) connected(ctx context.Context) (*session, error) {
	if e.o.On() && !e.started.Load() {
		giveUp := time.Now().Add(attemptTime)
		for !e.started.Load() && time.Since(e.born) < startGrace && time.Now().Before(giveUp) && pause.For(ctx, retryPause/10, nil) {
		}
	}
	if err := e.Ready(); err != nil {
		return nil, err
	}
	if s := e.session.Load(); s != nil {
		return s, nil
	}
	return nil, ErrUnavailable
}

// errAgain marks a write that certainly did not happen, and may on another try.
var errAgain = errors.New("JetStream has no leader yet")

// try repeats a call while again allows, and turns what JetStream says into this package's errors.
func (e *Engine) try(ctx context.Context, again func(error) bool, call func(context.Context, *session) error) error {
	giveUp := time.Now().Add(patience)
	for {
		s, err := e.connected(ctx)
		if err != nil {
			return err
		}
		attempt, cancel := context.WithTimeout(ctx, attemptTime)
		err = call(attempt, s)
		cancel()
		if err == nil || isOurs(err) {
			return err
		}
		if !again(err) || time.Now().After(giveUp) || !pause.For(ctx, retryPause, nil) {
			return unavailable(err)
		}
	}
}

// repeatable is for calls that do no harm if they happen twice, and unsent for those that do.
func repeatable(error) bool { return true }
func unsent(err error) bool { return errors.Is(err, errAgain) }

func isOurs(err error) bool {
	for _, ours := range []error{ErrUnavailable, ErrInvalid, ErrTooLarge, ErrTooMany, ErrNotFound, ErrExists, errMoved} {
		if errors.Is(err, ours) {
			return true
		}
	}
	return false
}

func unavailable(err error) error {
	if err == nil || isOurs(err) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
