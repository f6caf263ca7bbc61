package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"feedgate/admin/activity"
	"feedgate/admin/usage"
	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/receipts"
	"feedgate/internal/release"
)

const (
	// answerWait is how long a node has to answer before a view of the cluster goes without it.
	answerWait = 2 * time.Second
	// deadAnswerWait is for a node that gossip has given up on, which may yet have just come back.
	deadAnswerWait = 300 * time.Millisecond
)

// calls are what one node's admin listener asks of any node.
type calls struct {
	report       call[none, NodeReport]
	lastHour     call[none, []usage.Point]
	points       call[usage.Question, []usage.Point]
	totals       call[usage.Question, []usage.Total]
	pulses       call[none, map[string]usage.Pulse]
	refusals     call[none, []activity.Refusal]
	files        call[none, nodeFiles]
	await        call[FileVersion, none]
	lastUse      call[lastUseQuestion, []int64]
	destinations call[none, nodeDestinations]
	failed       call[failedQuestion, []forward.Failure]
	retry        call[FailedSelection, Count]
	discard      call[FailedSelection, Count]
	setAside     call[FailedSelection, Count]
	followPause  call[logPosition, none]
	reach        call[logPosition, none]
	clear        call[clearing, []string]
	reload       call[none, Reload]
	receipt      call[string, []receipts.Found]
}

type none = struct{}

func (s *server) answerCalls() {
	s.calls = calls{
		report:       answer(s, "report", always(s.report)),
		lastHour:     answer(s, "points", always(func() []usage.Point { return s.Usage.Points(usage.Question{}, time.Now()) })),
		points:       since(s, release.Second, answer(s, "traffic", measured(s.Usage.Points))),
		totals:       since(s, release.Second, answer(s, "usage", measured(s.Usage.Totals))),
		pulses:       since(s, release.Second, answer(s, "pulses", always(s.Usage.Pulses))),
		reach:        since(s, release.Second, answer(s, "reach", s.reachHere)),
		clear:        since(s, release.Second, answer(s, "clear", s.clearHere)),
		reload:       since(s, release.Second, answer(s, "reload", s.reloadHere)),
		refusals:     answer(s, "refusals", always(s.Activity.Refusals)),
		files:        answer(s, "files", always(s.ownFiles)),
		await:        answer(s, "await", s.awaitHere),
		lastUse:      answer(s, "last-use", s.lastUseHere),
		destinations: answer(s, "destinations", s.ownDestinations),
		failed:       answer(s, "failed", s.ownFailed),
		retry:        answer(s, "retry", s.retryHere),
		discard:      answer(s, "discard", s.discardHere),
		setAside:     since(s, release.Second, answer(s, "set-aside", s.setAsideHere)),
		followPause:  since(s, release.Second, answer(s, "follow-pause", s.followPauseHere)),
		receipt:      since(s, release.Second, answer(s, "receipt", s.receiptHere)),
	}
}

func always[Reply any](read func() Reply) func(context.Context, none) (Reply, error) {
	return func(context.Context, none) (Reply, error) { return read(), nil }
}

// call asks one member, which may be this node.
type call[Request, Reply any] func(ctx context.Context, m cluster.Member, request Request) (Reply, error)

// envelope carries an error's HTTP status between nodes.
type envelope[Reply any] struct {
	Reply  Reply  `json:"reply"`
	Status int    `json:"status,omitempty"`
	Error  string `json:"error,omitempty"`
}

// answer serves a call for the other nodes, and returns the way to make it. What the node asked has refused is a
// statusError; any other error means that it did not answer.
func answer[Request, Reply any](s *server, name string, here func(context.Context, Request) (Reply, error)) call[Request, Reply] {
	name = "admin/" + name
	cluster.Handle(s.Cluster, name, func(ctx context.Context, request Request) (envelope[Reply], error) {
		reply, err := here(ctx, request)
		if err != nil {
			return envelope[Reply]{Status: statusOf(err), Error: err.Error()}, nil
		}
		return envelope[Reply]{Reply: reply}, nil
	})
	return func(ctx context.Context, m cluster.Member, request Request) (Reply, error) {
		if m.ID == s.Cluster.ID() {
			return here(ctx, request)
		}
		answer, err := cluster.Call[envelope[Reply]](ctx, s.Cluster, m.ID, name, request)
		if err == nil && answer.Status != 0 {
			err = statusError{answer.Status, errors.New(answer.Error)}
		}
		return answer.Reply, err
	}
}

// since makes a call only on a member that has announced the level which brought it.
func since[Request, Reply any](s *server, level release.Level, ask call[Request, Reply]) call[Request, Reply] {
	return func(ctx context.Context, m cluster.Member, request Request) (reply Reply, err error) {
		if err := s.Cluster.Require(level, m.ID); err != nil && m.ID != s.Cluster.ID() {
			return reply, err
		}
		return ask(ctx, m, request)
	}
}

// members includes this node even before it has joined.
func (s *server) members() []cluster.Member {
	members := s.Cluster.Members()
	if !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == s.Cluster.ID() }) {
		members = append(members, cluster.Member{ID: s.Cluster.ID(), Name: s.Cluster.Name(), Alive: true, Reads: release.Current})
	}
	return members
}

// chosenMember returns the member that ?node names, or without that this node.
func (s *server) chosenMember(r *http.Request) (cluster.Member, error) {
	name := r.URL.Query().Get("node")
	for _, m := range s.members() {
		if name == "" && m.ID == s.Cluster.ID() || name != "" && (m.Name == name || m.ID == name) {
			return m, nil
		}
	}
	return cluster.Member{}, fail(http.StatusNotFound, "no member is called %q; `feedgate status` lists them", name)
}

// onChosen narrows a call to the member that ?node names, if it names one. The others' replies are zero.
func onChosen[Request, Reply any](s *server, r *http.Request, ask call[Request, Reply]) (call[Request, Reply], error) {
	only, err := s.chosenMember(r)
	all := r.URL.Query().Get("node") == ""
	return func(ctx context.Context, m cluster.Member, request Request) (reply Reply, err error) {
		if !all && m.ID != only.ID {
			return reply, nil
		}
		return ask(ctx, m, request)
	}, err
}

// Unreachable is a node whose part is missing from a reply.
type Unreachable struct {
	Node  string `json:"node"`
	Error string `json:"error"`
}

type nodeAnswer[Reply any] struct {
	cluster.Member
	reply Reply
	err   error
}

func replies[Reply any](answers []nodeAnswer[Reply]) (all []Reply) {
	for _, a := range answers {
		all = append(all, a.reply)
	}
	return all
}

// each visits all members at once, and returns their answers in order of name.
func each[Reply any](s *server, visit func(cluster.Member) (Reply, error)) []nodeAnswer[Reply] {
	members := s.members()
	answers := make([]nodeAnswer[Reply], len(members))
	var visits sync.WaitGroup
	for i, m := range members {
		visits.Go(func() {
			reply, err := visit(m)
			answers[i] = nodeAnswer[Reply]{m, reply, err}
		})
	}
	visits.Wait()
	return answers
}

// askAll gives each member a short time. The reply of one that is unreachable is zero.
func askAll[Request, Reply any](r *http.Request, s *server, ask call[Request, Reply], request Request) ([]nodeAnswer[Reply], []Unreachable) {
	return askEach(r.Context(), s, answerWait, ask, request)
}

// askEach is askAll with a chosen wait.
func askEach[Request, Reply any](ctx context.Context, s *server, longest time.Duration, ask call[Request, Reply], request Request,
) ([]nodeAnswer[Reply], []Unreachable) {
	answers := each(s, func(m cluster.Member) (Reply, error) {
		wait := longest
		if !m.Alive {
			wait = deadAnswerWait
		}
		ctx, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		reply, err := ask(ctx, m, request)
		if errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer within " + wait.String())
		}
		return reply, err
	})
	unreachable := []Unreachable{}
	for _, a := range answers {
		if a.err != nil {
			unreachable = append(unreachable, Unreachable{a.Name, a.err.Error()})
		}
	}
	return answers, unreachable
}
