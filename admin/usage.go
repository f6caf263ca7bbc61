package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"feedgate/admin/usage"
	"feedgate/cluster"
	"feedgate/internal/release"
	"feedgate/store/identity"
)

// Series is traffic over a span.
type Series struct {
	StepSeconds int           `json:"stepSeconds"`
	Points      []usage.Point `json:"points"`
	Unreachable []Unreachable `json:"unreachable"`
}

// UsageRow is one owner or feed.
type UsageRow struct {
	usage.Total
	Limit identity.Limit `json:"limit,omitzero"`  // of an owner
	Quiet bool           `json:"quiet,omitempty"` // of a feed
}

// UsageList is one page of the owners or the feeds.
type UsageList struct {
	By          string        `json:"by"`
	Span        string        `json:"span"`
	Total       int           `json:"total"`
	Rows        []UsageRow    `json:"rows"`
	Unreachable []Unreachable `json:"unreachable"`
}

func spanNames() []string { return []string{"hour", "day", "30d"} } // by usage.Span

func (q *query) usage() usage.Question {
	span := usage.Span(slices.Index(spanNames(), q.choice("span", spanNames()...)))
	return usage.Question{Span: span, Owner: q.Get("owner"), Feed: q.Get("feed")}
}

func (s *server) series(r *http.Request) (any, error) {
	q := queryOf(r)
	question := q.usage()
	step, _ := strconv.ParseInt(q.choice("step", "60", "10", "30", "300"), 10, 64)
	question.Step = max(step, question.FinestStep())
	ask, err := onChosen(s, r, s.pointsOf)
	if err = errors.Join(q.err, err); err != nil {
		return nil, err
	}
	answers, unreachable := askAll(r, s, ask, question)
	points := usage.Sum(slices.Concat(replies(answers)...), question.Span, time.Duration(question.Step)*time.Second, time.Now())
	return Series{int(question.Step), points, unreachable}, nil
}

// pointsOf gets from a node of the first release the one series that it has.
func (s *server) pointsOf(ctx context.Context, m cluster.Member, q usage.Question) ([]usage.Point, error) {
	if m.Reads < release.Second && q == (usage.Question{Step: q.Step}) {
		return s.calls.lastHour(ctx, m, none{})
	}
	return s.calls.points(ctx, m, q)
}

// measured answers another node's question from the meter.
func measured[Reply any](read func(usage.Question, time.Time) Reply) func(context.Context, usage.Question) (Reply, error) {
	return func(_ context.Context, q usage.Question) (reply Reply, err error) {
		if !q.Valid() {
			return reply, fail(http.StatusBadRequest, "this release does not keep that span")
		}
		return read(q, time.Now()), nil
	}
}

func (s *server) listUsage(r *http.Request) (any, error) {
	q := queryOf(r)
	question, page, order, onlyQuiet := q.usage(), q.page(), q.choice("sort", usage.Orders()...), q.flag("quiet")
	list := UsageList{By: q.choice("by", "owner", "feed"), Span: spanNames()[question.Span]}
	if question.ByFeed = list.By == "feed"; onlyQuiet && !question.ByFeed {
		q.reject("by", "feed, with quiet")
	}
	ask, err := onChosen(s, r, s.calls.totals)
	if err = errors.Join(q.err, err); err != nil {
		return nil, err
	}
	answers, unreachable := askAll(r, s, ask, question)
	quiet, view, text := map[string]bool{}, s.View(), strings.ToLower(q.Get("q"))
	if question.ByFeed {
		for _, feed := range s.quiet.current(r.Context(), 0) {
			quiet[feed.Feed] = true
		}
	}
	var rows []UsageRow
	for _, total := range usage.Merge(slices.Concat(replies(answers)...), order) {
		row := UsageRow{Total: total, Quiet: quiet[total.Name]}
		if !question.ByFeed && total.Name != "" && total.Name != usage.Other {
			row.Limit = view.Limit(total.Name)
		}
		if (row.Quiet || !onlyQuiet) && strings.Contains(strings.ToLower(total.Name), text) {
			rows = append(rows, row)
		}
	}
	list.Total, list.Rows, list.Unreachable = len(rows), cut(rows, page), unreachable
	return list, nil
}
