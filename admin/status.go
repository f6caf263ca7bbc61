package admin

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"feedgate/admin/inventory"
	"feedgate/admin/metrics"
	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/internal/buildinfo"
	"feedgate/internal/release"
	"feedgate/store/dirsync"
	"feedgate/store/spool"
)

// namedFiles is how many faulty files a node's problems name. The list of files has them all.
const namedFiles = 10

// Readiness is the body of /readyz.
type Readiness struct {
	Ready  bool   `json:"ready"`
	Role   string `json:"role"`
	Reason string `json:"reason,omitempty"`
}

func (s *server) readiness() Readiness {
	r := Readiness{Ready: true, Role: s.Cluster.Status().Role}
	if err := s.Intake.Ready(); err != nil {
		r.Ready, r.Reason = false, err.Error()
	}
	return r
}

func (s *server) ready(w http.ResponseWriter, _ *http.Request) {
	readiness, code := s.readiness(), http.StatusOK
	if !readiness.Ready {
		code = http.StatusServiceUnavailable
	}
	writeJSON(w, code, readiness)
}

// Status is one node's view of itself and the cluster. It never waits for another node.
type Status struct {
	Readiness
	Version      string           `json:"version"`
	Cluster      cluster.Status   `json:"cluster"`
	Directory    dirsync.Status   `json:"directory"`
	Spool        spool.Stats      `json:"spool"`
	Destinations []forward.Status `json:"destinations"`
	Warnings     []string         `json:"warnings,omitempty"`
	Messaging    Messaging        `json:"messaging"`
	Copies       copies.Status    `json:"copies"`
}

func (s *server) status(*http.Request) (any, error) {
	return Status{
		s.readiness(), buildinfo.Version(), s.Cluster.Status(), s.Directory.Status(), s.Spool.Stats(), s.Forwarder.Status(),
		s.Warnings(), s.messaging(), s.Copies.Status(),
	}, nil
}

// NodeReport is what a node says of itself in an Overview.
type NodeReport struct {
	Readiness
	Version      string               `json:"version"`
	Started      time.Time            `json:"started"`
	Index        uint64               `json:"index"`
	Lag          uint64               `json:"lag"`
	Files        inventory.FileCounts `json:"files"`
	Spool        spool.Stats          `json:"spool"`
	Destinations []forward.Status     `json:"destinations"`
	Problems     []string             `json:"problems"`
	Copies       *copies.Status       `json:"copies,omitempty"` // nil from a node of the first release
}

func (s *server) report() NodeReport {
	own, directory := s.Cluster.Status(), s.Directory.Status()
	exceptions := inventory.Exceptions(s.Store, directory)
	r := NodeReport{
		Readiness: s.readiness(), Version: buildinfo.Version(), Started: s.started.UTC(), Index: own.Index, Lag: own.Lag,
		Files: inventory.CountFiles(s.Store, exceptions), Spool: s.Spool.Stats(), Destinations: s.Forwarder.Status(), Problems: []string{},
		Copies: new(s.Copies.Status()),
	}
	if !r.Ready && !slices.Contains(own.Problems, r.Reason) {
		r.Problems = append(r.Problems, "not ready: "+r.Reason)
	}
	r.Problems = append(r.Problems, slices.Concat(own.Problems, directory.Problems, fileProblems(exceptions), r.deliveryProblems(), s.ReceiptProblems())...)
	if problem := s.messaging().Problem; problem != "" {
		r.Problems = append(r.Problems, problem)
	}
	return r
}

func fileProblems(exceptions map[string]inventory.Standing) (problems []string) {
	for _, name := range slices.Sorted(maps.Keys(exceptions)) {
		if standing := exceptions[name]; standing.Error != "" {
			problems = append(problems, name+": "+standing.Error)
		} else if len(standing.SetAside) > 0 {
			problems = append(problems, fmt.Sprintf("%s: a losing text is set aside as %s; merge it or delete it", name, standing.SetAside[0]))
		}
	}
	return abridge(problems)
}

func abridge(problems []string) []string {
	if more := len(problems) - namedFiles; more > 0 {
		return append(problems[:namedFiles], fmt.Sprintf("%d more files; see `feedgate files list --problems`", more))
	}
	return problems
}

func (r NodeReport) deliveryProblems() (problems []string) {
	for _, d := range r.Destinations {
		if d.LastError != "" {
			problems = append(problems, fmt.Sprintf("destination %s: %s", d.Name, d.LastError))
		}
		if d.FailedItems > 0 {
			problems = append(problems, fmt.Sprintf("destination %s has items set aside (%d); see `feedgate failed list`", d.Name, d.FailedItems))
		}
		if d.Removed && d.BacklogItems > 0 {
			problems = append(problems, fmt.Sprintf("destination %s has left the settings, and still has a backlog (items: %d)", d.Name, d.BacklogItems))
		}
	}
	if r.Copies.Problem != "" {
		problems = append(problems, r.Copies.Problem)
	}
	if r.Spool.Damaged > 0 {
		problems = append(problems, "the spool had damage; see `feedgate failed list`")
	}
	return problems
}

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
}

func (s *server) overview(r *http.Request) (any, error) {
	own, now := s.Cluster.Status(), time.Now()
	o := Overview{
		Time: now.UTC(), Node: own.Name, Cluster: own.Cluster, Problems: []string{}, Notices: []string{},
		Warnings:   append(s.skipWarnings(), s.Warnings()...),
		Identities: inventory.Count(s.View(), now), Messaging: s.messaging(),
	}
	answers, _ := askAll(r, s, s.calls.report, none{})
	for _, a := range answers {
		o.add(a, own.Index)
	}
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

func (s *server) reading() metrics.Reading {
	now, view, directory := time.Now(), s.View(), s.Directory.Status()
	r := metrics.Reading{
		Time: now, Ready: s.Intake.Ready() == nil, Requests: s.Activity.Totals(), DroppedLogLines: s.ReceiveLog.Dropped(),
		Auth: s.Gate.Stats(), Cluster: s.Cluster.Status(), Spool: s.Spool.Stats(), Destinations: s.Forwarder.Status(),
		Files:             inventory.CountFiles(s.Store, inventory.Exceptions(s.Store, directory)),
		DirectoryProblems: len(directory.Problems), Warnings: len(s.Warnings()), SpoolFloor: s.SpoolFloor, Copies: s.Copies.Status(),
		ReceiptProblems: len(s.ReceiptProblems()),
		Identities:      inventory.Count(view, now), OwnersLapsing: inventory.OwnersLapsing(view, now, metrics.LapseWithin),
	}
	if m := s.messaging(); m.Enabled {
		r.Topics = &metrics.Topics{Ready: m.Problem == "", Count: m.Topics, Devices: s.Devices.Stats()}
	}
	return r
}
