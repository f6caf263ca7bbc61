package admin

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"feedgate/admin/inventory"
	"feedgate/admin/usage"
	"feedgate/cluster"
	"feedgate/forward/copies"
	"feedgate/internal/buildinfo"
	"feedgate/internal/release"
)

// Node is a member, with its report if it answered.
type Node struct {
	cluster.Member
	Reachable bool        `json:"reachable"`
	Error     string      `json:"error,omitempty"`
	Report    *NodeReport `json:"report,omitempty"`
	// LastKnown is what the others last heard of the data of a node that did not answer.
	LastKnown *copies.Silent `json:"lastKnown,omitempty"`
}

// Overview is the whole cluster, as gathered by the node asked.
type Overview struct {
	Time       time.Time        `json:"time"`
	Node       string           `json:"node"`
	Cluster    string           `json:"cluster"`
	Leader     string           `json:"leader"`
	Healthy    bool             `json:"healthy"` // there are no Problems
	Problems   []string         `json:"problems"`
	Warnings   []string         `json:"warnings"`
	Notices    []string         `json:"notices"` // what is unusual, and as an operator wants it
	Nodes      []Node           `json:"nodes"`
	Losses     []copies.Loss    `json:"losses"` // that no operator has acknowledged
	Identities inventory.Census `json:"identities"`
	Messaging  Messaging        `json:"messaging"`
	QuietFeeds int              `json:"quietFeeds"`
}

func (s *server) overview(r *http.Request) (any, error) {
	own, now := s.Cluster.Status(), time.Now()
	o := Overview{
		Time: now.UTC(), Node: own.Name, Cluster: own.Cluster, Problems: []string{}, Notices: append([]string{}, suspensionNotices(s.Store.View())...),
		Warnings:   append(s.skipWarnings(), s.Warnings()...),
		Identities: inventory.Survey(s.View(), now).Count(), Messaging: s.messaging(),
	}
	gathered := make(chan []usage.Quiet, 1)
	go func() { gathered <- s.quiet.current(r.Context(), quietMaxAge) }()
	answers, _ := askAll(r, s, s.calls.report, none{})
	for _, a := range answers {
		o.add(a, own.Index)
	}
	quiet := <-gathered
	o.Warnings, o.QuietFeeds = append(o.Warnings, quietWarnings(quiet)...), len(quiet)
	o.judgeCopies()
	o.judgeDestinations()
	if o.Leader == "" {
		o.Problems = slices.Insert(o.Problems, 0, "no leader answers: files cannot change, but nodes that are ready still take data")
	}
	o.Healthy = len(o.Problems) == 0
	return o, nil
}

// add counts lag from the asking node's index too, because a node that has lost the leader knows of none.
func (o *Overview) add(a nodeAnswer[NodeReport], index uint64) {
	if a.Reads < release.Current {
		o.Warnings = append(o.Warnings, a.Name+" runs an earlier release; what that cannot read is not used until it is upgraded")
	}
	if a.err != nil {
		o.Nodes = append(o.Nodes, Node{Member: a.Member, Error: a.err.Error()})
		o.Problems = append(o.Problems, fmt.Sprintf("%s: unreachable: %v", a.Name, a.err))
		return
	}
	report := &a.reply
	report.Lag = max(report.Lag, max(index, report.Index)-report.Index)
	o.Nodes = append(o.Nodes, Node{Member: a.Member, Reachable: true, Report: report})
	for _, problem := range report.Problems {
		o.Problems = append(o.Problems, a.Name+": "+problem)
	}
	o.Warnings = append(o.Warnings, report.Reload.warnings()...)
	if report.Role == "leader" {
		o.Leader = a.Name
	}
	if report.Version != buildinfo.Version() {
		o.Warnings = append(o.Warnings, fmt.Sprintf("%s runs version %s, and %s runs %s", a.Name, report.Version, o.Node, buildinfo.Version()))
	}
}

func (s *server) skipWarnings() []string {
	warnings := []string{}
	for file := range s.Store.View().Files() {
		for _, problem := range file.Problems {
			if problem.Skipped {
				warnings = append(warnings, file.Name+": "+problem.String())
				break
			}
		}
	}
	return abridge(warnings)
}
