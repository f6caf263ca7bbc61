package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/forward"
)

const (
	// listWait is how long a running node may take to list what it holds, and changeWait to change it.
	listWait   = 15 * time.Second
	changeWait = 10 * time.Minute
	// UnreachableHeader names the nodes that a list, which has no place for them, leaves out.
	UnreachableHeader = "Feedgate-Unreachable"
)

// FailedSelection picks held feeds and set-aside aggregates by id. For a retry, picking nothing means all.
type FailedSelection struct {
	IDs []string `json:"ids,omitempty"`
	To  string   `json:"to,omitempty"` // another destination to retry at
}

// Count says how many things a call changed.
type Count struct {
	Count int `json:"count"`
}

// FailedChange says what a change to held and set-aside data did.
type FailedChange struct {
	Count       int           `json:"count"`     // of aggregates
	HeldFeeds   int           `json:"heldFeeds"` // that were among those picked
	Unreachable []Unreachable `json:"unreachable"`
}

// pickFailed lists the data of the nodes, the feed and the destination that the query names, or of all.
func (s *server) pickFailed(r *http.Request) (picked []nodeAnswer[[]forward.Failure], unreachable []Unreachable, err error) {
	q := r.URL.Query()
	ask, err := onChosen(s, r, s.calls.failed)
	if err != nil {
		return nil, nil, err
	}
	answers, unreachable := askEach(r.Context(), s, listWait, ask, failedQuestion{Held: true})
	if len(unreachable) > 0 && (q.Get("node") != "" || len(unreachable) == len(answers)) {
		return nil, nil, fmt.Errorf("%s: %s", unreachable[0].Node, unreachable[0].Error)
	}
	for _, a := range answers {
		a.reply = slices.DeleteFunc(a.reply, func(f forward.Failure) bool {
			return q.Get("feed") != "" && !strings.EqualFold(f.Feed, q.Get("feed")) || q.Get("destination") != "" && f.Destination != q.Get("destination")
		})
		picked = append(picked, a)
	}
	return picked, unreachable, nil
}

func (s *server) listFailed(w http.ResponseWriter, r *http.Request) {
	picked, unreachable, err := s.pickFailed(r)
	if err != nil {
		writeError(w, err)
		return
	}
	list := []SetAside{}
	for _, a := range picked {
		for _, f := range a.reply {
			list = append(list, SetAside{a.Name, f})
		}
	}
	for _, u := range unreachable {
		w.Header().Add(UnreachableHeader, u.Node)
	}
	writeJSON(w, http.StatusOK, list)
}

// changeFailed turns a selection into ids for each node, which is all that a node of the first release understands.
// It changes nothing if an id is unknown. With orAll, a request that picks nothing is for all.
func (s *server) changeFailed(change call[FailedSelection, Count], orAll bool) endpoint {
	return func(r *http.Request) (any, error) {
		var chosen FailedSelection
		if err := readJSON(r, &chosen); err != nil {
			return nil, err
		}
		all := len(chosen.IDs) == 0 && r.URL.Query().Get("feed") == "" && r.URL.Query().Get("destination") == ""
		if all && !orAll {
			return nil, fail(http.StatusConflict, "name the ids, a feed or a destination; see `feedgate failed list`")
		}
		picked, unreachable, err := s.pickFailed(r)
		if err == nil {
			err = keepNamed(picked, chosen.IDs, unreachable)
		}
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(r.Context(), changeWait)
		defer cancel()
		done := FailedChange{Unreachable: unreachable}
		for _, a := range picked {
			own := FailedSelection{To: chosen.To}
			for _, f := range a.reply {
				if !all {
					own.IDs = append(own.IDs, f.ID)
				}
				if f.Held && (!all || chosen.To == "") {
					done.HeldFeeds++
				}
			}
			if len(a.reply) == 0 {
				continue
			}
			changed, failure := change(ctx, a.Member, own)
			if done.Count += changed.Count; failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", a.Name, failure))
			}
		}
		return done, err
	}
}

// keepNamed leaves in each answer what can be changed: all of it, or only that with one of the ids.
func keepNamed(picked []nodeAnswer[[]forward.Failure], ids []string, unreachable []Unreachable) error {
	found := make(map[string]bool, len(ids))
	for _, id := range ids {
		found[id] = false
	}
	for i := range picked {
		picked[i].reply = slices.DeleteFunc(picked[i].reply, func(f forward.Failure) bool {
			_, named := found[f.ID]
			if named && !f.Damaged {
				found[f.ID] = true
			}
			return f.Damaged || len(ids) > 0 && !named
		})
	}
	for _, id := range ids {
		if found[id] {
			continue
		}
		if len(unreachable) > 0 {
			return fail(http.StatusNotFound, "%q: %w, unless on %s, which did not answer", id, forward.ErrUnknownFailure, unreachable[0].Node)
		}
		return fail(http.StatusNotFound, "%q: %w; see `feedgate failed list`", id, forward.ErrUnknownFailure)
	}
	return nil
}

// ownFailed leaves out what is held, for a node of the first release, which would list it as set aside.
func (s *server) ownFailed(_ context.Context, q failedQuestion) ([]forward.Failure, error) {
	failures, err := s.Forwarder.Failed()
	return append([]forward.Failure{}, slices.DeleteFunc(failures, func(f forward.Failure) bool { return f.Held && !q.Held })...), err
}

type failedQuestion struct {
	Held bool `json:"held,omitempty"`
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

func (s *server) setAsideHere(_ context.Context, chosen FailedSelection) (Count, error) {
	return counted(s.Forwarder.SetAside(chosen.IDs...))
}

func counted(count int, err error) (Count, error) {
	if errors.Is(err, forward.ErrUnknownFailure) {
		err = statusError{http.StatusNotFound, err}
	} else if err != nil {
		err = statusError{http.StatusConflict, err}
	}
	return Count{count}, err
}
