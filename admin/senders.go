package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"feedgate/admin/activity"
	"feedgate/admin/explain"
)

// RefusalList is one page of the cluster's recent refusals, latest first.
type RefusalList struct {
	Total       int                `json:"total"`
	Refusals    []activity.Refusal `json:"refusals"`
	Unreachable []Unreachable      `json:"unreachable"`
}

func (s *server) refusals(r *http.Request) (any, error) {
	q := queryOf(r)
	page, merge := q.page(), q.flag("merge")
	if q.err != nil {
		return nil, q.err
	}
	answers, unreachable := askAll(r, s, s.calls.refusals, none{})
	picks := func(r activity.Refusal) bool {
		return cmp.Or(q.Get("sender"), r.Sender) == r.Sender && strings.EqualFold(cmp.Or(q.Get("feed"), r.Feed), r.Feed)
	}
	var found []activity.Refusal
	for _, a := range answers {
		for _, refusal := range a.reply {
			if refusal.Node = a.Name; refusal.Mentions(q.Get("q")) && picks(refusal) {
				found = append(found, refusal)
			}
		}
	}
	slices.SortStableFunc(found, activity.LatestFirst)
	if merge {
		found = activity.MergeNodes(found)
	}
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
