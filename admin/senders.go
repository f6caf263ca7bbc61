package admin

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"feedgate/admin/activity"
	"feedgate/admin/explain"
)

// Series is the cluster's last hour.
type Series struct {
	StepSeconds int              `json:"stepSeconds"`
	Points      []activity.Point `json:"points"`
	Unreachable []Unreachable    `json:"unreachable"`
}

func (s *server) series(r *http.Request) (any, error) {
	q := queryOf(r)
	step, _ := strconv.Atoi(q.choice("step", "60", "10", "30", "300"))
	if q.err != nil {
		return nil, q.err
	}
	answers, unreachable := askAll(r, s, s.calls.points, none{})
	var points []activity.Point
	for _, a := range answers {
		points = append(points, a.reply...)
	}
	return Series{step, activity.Sum(points, time.Duration(step)*time.Second, time.Now()), unreachable}, nil
}

// RefusalList is one page of the cluster's recent refusals, latest first.
type RefusalList struct {
	Total       int                `json:"total"`
	Refusals    []activity.Refusal `json:"refusals"`
	Unreachable []Unreachable      `json:"unreachable"`
}

func (s *server) refusals(r *http.Request) (any, error) {
	q := queryOf(r)
	page := q.page()
	if q.err != nil {
		return nil, q.err
	}
	answers, unreachable := askAll(r, s, s.calls.refusals, none{})
	var found []activity.Refusal
	for _, a := range answers {
		for _, refusal := range a.reply {
			if refusal.Node = a.Name; refusal.Mentions(q.Get("q")) {
				found = append(found, refusal)
			}
		}
	}
	slices.SortStableFunc(found, activity.LatestFirst)
	return RefusalList{len(found), cut(found, page), unreachable}, nil
}

func (s *server) explain(r *http.Request) (any, error) {
	var question explain.Question
	if err := readJSON(r, &question); err != nil {
		return nil, fail(http.StatusBadRequest, "the body is not the JSON that this call takes") // the cause may quote a credential
	}
	if err := question.Validate(); err != nil {
		return nil, statusError{http.StatusBadRequest, err}
	}
	if err := s.Cluster.Ready(); err != nil {
		return nil, err
	}
	return s.Explainer.Explain(r.Context(), question, r.RemoteAddr)
}
