package admin

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"feedgate/admin/inventory"
	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/internal/buildinfo"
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
	Reload       *Reload              `json:"reload,omitempty"` // the latest
}

func (s *server) report() NodeReport {
	own, directory := s.Cluster.Status(), s.Directory.Status()
	exceptions := inventory.Exceptions(s.Store, directory)
	r := NodeReport{
		Readiness: s.readiness(), Version: buildinfo.Version(), Started: s.started.UTC(), Index: own.Index, Lag: own.Lag,
		Files: inventory.CountFiles(s.Store, exceptions), Spool: s.Spool.Stats(), Destinations: s.Forwarder.Status(), Problems: []string{},
		Copies: new(s.Copies.Status()), Reload: s.Settings.LastReload(),
	}
	if !r.Ready && !slices.Contains(own.Problems, r.Reason) {
		r.Problems = append(r.Problems, "not ready: "+r.Reason)
	}
	r.Problems = append(r.Problems, slices.Concat(own.Problems, directory.Problems, fileProblems(exceptions), r.deliveryProblems(), s.ReceiptProblems(),
		r.Reload.problems())...)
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
			problems = append(problems, fmt.Sprintf("%s: it has the conflict copy %s; merge that, or delete it", name, standing.SetAside[0]))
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
