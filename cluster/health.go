package cluster

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// topic is a kind of problem. A node has at most one of each, replaced or cleared by the check that found it.
type topic int

const (
	topicMembership topic = iota
	topicStrangers
	topicFormation
	topicSecret
	topicSettings
	topicDisk
	topicAddresses
	topicLag
	topicClock
)

var errCatchingUp = errors.New("this node is catching up with the cluster")

type problem struct {
	text    string
	refuses bool // senders are refused while it lasts
}

// health decides whether the node's state may be used, and keeps what an operator should know.
type health struct {
	config  Config
	trusted bool // the state on disk had caught up before this start
	started time.Time
	logger  *slog.Logger

	serving     atomic.Bool
	refusal     atomic.Pointer[error]
	freshAt     atomic.Pointer[time.Time] // the state holds all that was committed before this time
	quorumAt    atomic.Pointer[time.Time]
	leaderIndex atomic.Uint64

	mu       sync.Mutex
	problems map[topic]problem
}

func newHealth(config Config, trusted bool, logger *slog.Logger) *health {
	h := &health{config: config, trusted: trusted, started: time.Now(), logger: logger, problems: map[topic]problem{}}
	h.quorumAt.Store(&h.started)
	return h
}

func (h *health) ready() error {
	if refusal := h.refusal.Load(); refusal != nil {
		return *refusal
	}
	if !h.serving.Load() {
		if !h.trusted || time.Since(*h.quorumAt.Load()) < h.config.CatchUpWait.Std() {
			if problems := h.list(); len(problems) > 0 {
				return errors.New(problems[0])
			}
			return errCatchingUp
		}
		if !h.serving.Swap(true) {
			h.logger.Warn("no quorum found; serving from the state that this node had")
		}
	}
	if limit := h.config.MaxStaleness; limit > 0 {
		if at := h.freshAt.Load(); at == nil || time.Since(*at) > limit.Std() {
			return fmt.Errorf("this node has been cut off from the cluster, or behind it, for longer than cluster.maxStaleness (%s)", limit)
		}
	}
	return nil
}

// sawLeader notes the leader's answer. If the leader's heartbeats arrive too, catching up is only a matter of waiting.
func (h *health) sawLeader(index uint64, heartbeats bool) {
	h.leaderIndex.Store(index)
	if heartbeats {
		h.quorumAt.Store(new(time.Now()))
	}
}

func (h *health) caughtUp(asOf time.Time) {
	if h.freshAt.Swap(&asOf) == nil {
		h.logger.Info("caught up with the cluster", "index", h.leaderIndex.Load())
	}
	h.serving.Store(true)
}

// lagLimit is how long a node that hears the leader may stay behind it before that is reported.
const lagLimit = 5 * time.Second

var errLagging = errors.New("this node stays behind the leader, and accepts identities that were revoked since; " +
	"check the link to it and its disk")

// target is what the leader had at some time.
type target struct {
	index uint64
	asked time.Time
}

// reached notes that the state holds an earlier target, though it may lack a later one.
func (h *health) reached(t target) {
	if at := h.freshAt.Load(); at != nil && at.Before(t.asked) {
		h.freshAt.Store(&t.asked)
	}
}

// checkLag is for a node that has had a leader since the given time, which is zero if it has none.
func (h *health) checkLag(ledSince time.Time) {
	var problem error
	limit := max(lagLimit, 4*h.config.ElectionTimeout.Std())
	if at := h.freshAt.Load(); !ledSince.IsZero() && time.Since(ledSince) > limit && (at == nil || time.Since(*at) > limit) {
		problem = errLagging
	}
	h.report(topicLag, problem)
}

// report sets or, with nil, clears a problem that does not stop the node from taking data.
func (h *health) report(t topic, err error) { h.set(t, err, false) }

// refuse sets a problem that does.
func (h *health) refuse(t topic, err error) { h.set(t, err, true) }

func (h *health) set(t topic, err error, refuses bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var next problem
	if err != nil {
		next = problem{strings.ReplaceAll(err.Error(), "\n", "; "), refuses}
	}
	if next == h.problems[t] {
		return
	}
	switch {
	case err == nil:
		delete(h.problems, t)
	case refuses:
		h.problems[t] = next
		h.logger.Error("refusing senders", "cause", next.text)
	default:
		h.problems[t] = next
		h.logger.Warn("cluster needs attention", "cause", next.text)
	}
	var refusal *error
	for _, p := range h.problems {
		if p.refuses {
			refusal = new(errors.New(p.text))
		}
	}
	h.refusal.Store(refusal)
}

func (h *health) list() (texts []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, t := range slices.Sorted(maps.Keys(h.problems)) {
		texts = append(texts, h.problems[t].text)
	}
	return texts
}
