package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"feedgate/forward"
)

const (
	// shownFailures is how many set-aside aggregates each node adds to the cluster's list.
	shownFailures = 100
	// shelfWait is how long another node may take to list, retry or discard what it has set aside.
	shelfWait = time.Minute
)

// Destination is one destination on one node.
type Destination struct {
	Node string `json:"node"`
	forward.Status
}

// SetAside is an aggregate that waits on one node for an operator.
type SetAside struct {
	Node string `json:"node"`
	forward.Failure
}

// DestinationList is delivery on every node.
type DestinationList struct {
	Destinations  []Destination `json:"destinations"`
	SetAside      []SetAside    `json:"setAside"`
	SetAsideTotal int           `json:"setAsideTotal"`
	Unreachable   []Unreachable `json:"unreachable"`
}

type nodeDestinations struct {
	Destinations []forward.Status  `json:"destinations"`
	Latest       []forward.Failure `json:"latest"`
	Failures     int               `json:"failures"`
}

func (s *server) ownDestinations(context.Context, none) (nodeDestinations, error) {
	failures, err := s.Forwarder.Failed()
	slices.SortStableFunc(failures, func(a, b forward.Failure) int { return b.Time.Compare(a.Time) })
	return nodeDestinations{s.Forwarder.Status(), cut(failures, page{limit: shownFailures}), len(failures)}, err
}

func (s *server) destinations(r *http.Request) (any, error) {
	answers, unreachable := askAll(r, s, s.calls.destinations, none{})
	list := DestinationList{Destinations: []Destination{}, SetAside: []SetAside{}, Unreachable: unreachable}
	for _, a := range answers {
		for _, status := range a.reply.Destinations {
			list.Destinations = append(list.Destinations, Destination{a.Name, status})
		}
		for _, failure := range a.reply.Latest {
			list.SetAside = append(list.SetAside, SetAside{a.Name, failure})
		}
		list.SetAsideTotal += a.reply.Failures
	}
	return list, nil
}

// FailedSelection picks aggregates that were set aside. For a retry, no ids means all.
type FailedSelection struct {
	IDs []string `json:"ids,omitempty"`
	To  string   `json:"to,omitempty"` // another destination to retry at
}

// Count says how many things a call changed.
type Count struct {
	Count int `json:"count"`
}

func (s *server) listFailed(r *http.Request) (any, error) {
	return askChosen(r, s, s.calls.failed, none{})
}

func (s *server) changeFailed(change call[FailedSelection, Count]) endpoint {
	return func(r *http.Request) (any, error) {
		var chosen FailedSelection
		if err := readJSON(r, &chosen); err != nil {
			return nil, err
		}
		return askChosen(r, s, change, chosen)
	}
}

func askChosen[Request, Reply any](r *http.Request, s *server, ask call[Request, Reply], request Request) (any, error) {
	member, err := s.chosenMember(r)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), shelfWait)
	defer cancel()
	reply, err := ask(ctx, member, request)
	if err != nil && member.ID != s.Cluster.ID() {
		err = fmt.Errorf("%s: %w", member.Name, err)
	}
	return reply, err
}

func (s *server) ownFailed(context.Context, none) ([]forward.Failure, error) {
	failures, err := s.Forwarder.Failed()
	return append([]forward.Failure{}, failures...), err
}

func (s *server) retryHere(_ context.Context, chosen FailedSelection) (Count, error) {
	if chosen.To != "" {
		return counted(s.Forwarder.RetryTo(chosen.To, chosen.IDs...))
	}
	return counted(s.Forwarder.Retry(chosen.IDs...))
}

func (s *server) discardHere(_ context.Context, chosen FailedSelection) (Count, error) {
	return counted(s.Forwarder.Discard(chosen.IDs...))
}

func counted(count int, err error) (Count, error) {
	if errors.Is(err, forward.ErrUnknownFailure) {
		err = statusError{http.StatusNotFound, err}
	} else if err != nil {
		err = statusError{http.StatusConflict, err}
	}
	return Count{count}, err
}
