package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/cluster"
	"feedgate/store/dirsync"
)

const (
	keyWait = 5 * time.Second
	// awaitRound is how long one node is asked before gossip is consulted again on whether it lives.
	awaitRound = 2 * time.Second
	awaitPause = 100 * time.Millisecond
	// mirrorWait is how long a change that is in force gets to show in the node's directory too.
	mirrorWait = time.Second
)

var errDown = errors.New("the node is down; it catches up when it returns")

// Arrival says whether a change is in force on one node.
type Arrival struct {
	Node    string `json:"node"`
	InForce bool   `json:"inForce"`
	Error   string `json:"error,omitempty"`
}

// logPosition tells a node of a change.
type logPosition struct {
	Index uint64 `json:"index"` // in the Raft log
}

// confirm returns once a change is in force on one member.
type confirm func(context.Context, cluster.Member) (none, error)

// awaitFile returns an error unless the change, or a later one, is in force on every node that lives.
func (s *server) awaitFile(ctx context.Context, change FileVersion, timeout time.Duration) ([]Arrival, error) {
	return s.awaitEverywhere(ctx, fmt.Sprintf("version %d of %s", change.Version, change.Name), timeout,
		func(ctx context.Context, m cluster.Member) (none, error) { return s.calls.await(ctx, m, change) })
}

// awaitState is awaitFile for all that this node has applied.
func (s *server) awaitState(ctx context.Context, what string, timeout time.Duration) ([]Arrival, error) {
	here := logPosition{s.Store.State().Index}
	return s.awaitEverywhere(ctx, what, timeout, func(ctx context.Context, m cluster.Member) (none, error) { return s.calls.reach(ctx, m, here) })
}

func (s *server) awaitEverywhere(ctx context.Context, what string, timeout time.Duration, ask confirm) ([]Arrival, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var arrivals []Arrival
	var missing []string
	for _, a := range each(s, func(m cluster.Member) (none, error) { return none{}, s.awaitOn(ctx, m, ask) }) {
		arrival := Arrival{Node: a.Name, InForce: a.err == nil}
		if a.err != nil {
			arrival.Error = a.err.Error()
		}
		if a.err != nil && !errors.Is(a.err, errDown) {
			missing = append(missing, fmt.Sprintf("%s (%v)", a.Name, a.err))
		}
		arrivals = append(arrivals, arrival)
	}
	if len(missing) > 0 {
		return arrivals, fail(http.StatusGatewayTimeout, "%s is committed, but is not known to be in force on %s", what, strings.Join(missing, ", "))
	}
	return arrivals, nil
}

func (s *server) awaitOn(ctx context.Context, m cluster.Member, ask confirm) error {
	for {
		round, cancel := context.WithTimeout(ctx, awaitRound)
		_, err := ask(round, m)
		cancel()
		if err == nil || statusOf(err) == http.StatusConflict {
			return err
		}
		if !slices.ContainsFunc(s.members(), func(now cluster.Member) bool { return now.ID == m.ID && now.Alive }) {
			return errDown
		}
		select {
		case <-ctx.Done():
			return errors.New("it did not confirm in time")
		case <-time.After(awaitPause):
		}
	}
}

// until returns once the state is as wanted.
func (s *server) until(ctx context.Context, holds func() bool) error {
	for changed := s.Store.Changed(); !holds(); changed = s.Store.Changed() {
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (s *server) reachHere(ctx context.Context, p logPosition) (none, error) {
	return none{}, s.until(ctx, func() bool { return s.Store.State().Index >= p.Index })
}

func (s *server) awaitHere(ctx context.Context, change FileVersion) (none, error) {
	if err := s.until(ctx, func() bool { return s.fileVersion(change.Name).Version >= change.Version }); err != nil {
		return none{}, err
	}
	if cause, failed := s.Store.Unloadable()[change.Name]; failed {
		return none{}, fail(http.StatusConflict, "it cannot load the file: %s", cause)
	}
	// In this order, because a deletion leaves the view before it reaches the state.
	if !s.fileVersion(change.Name).Deleted && s.Store.View().File(change.Name) == nil {
		return none{}, errors.New("the file was deleted from its directory")
	}
	s.awaitMirror(ctx, change)
	return none{}, nil
}

// awaitMirror lets `ls` agree with the reply. A directory that cannot be written does not keep a file out of force.
func (s *server) awaitMirror(ctx context.Context, change FileVersion) {
	ctx, cancel := context.WithTimeout(ctx, mirrorWait)
	defer cancel()
	for pause := 2 * time.Millisecond; !mirrored(s.Directory.Status(), change); pause += pause / 2 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func mirrored(directory dirsync.Status, change FileVersion) bool {
	i := slices.IndexFunc(directory.Files, func(f dirsync.FileStatus) bool { return f.Name == change.Name })
	if i < 0 || directory.ReadOnly {
		return change.Deleted || directory.ReadOnly
	}
	return directory.Files[i].Version >= change.Version
}
