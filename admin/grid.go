package admin

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/admin/inventory"
	"feedgate/fsm"
	"feedgate/store/dirsync"
	"feedgate/store/identity"
)

// The states of a file on a node, besides those of its directory.
const (
	stateBehind      dirsync.FileState = "behind"
	stateAbsent      dirsync.FileState = "absent"
	stateUnreachable dirsync.FileState = "unreachable"
)

// File is a row of the grid. Version is 0 for a file that is only in some node's directory.
type File struct {
	Name     string                        `json:"name"`
	Version  uint64                        `json:"version"`
	Kind     string                        `json:"kind,omitempty"`
	Size     int                           `json:"size"`
	Entries  int                           `json:"entries"`
	Expiry   time.Time                     `json:"expiry,omitzero"` // of the entry that lasts longest
	Changed  fsm.Origin                    `json:"changed,omitzero"`
	Problems []string                      `json:"problems,omitempty"`
	Nodes    map[string]inventory.Standing `json:"nodes"`
}

// FileList is one page of the files by nodes.
type FileList struct {
	Total       int           `json:"total"`
	Nodes       []string      `json:"nodes"`
	Files       []File        `json:"files"`
	Unreachable []Unreachable `json:"unreachable"`
}

// nodeFiles leaves out the files that are well, which are nearly all.
type nodeFiles struct {
	Version    uint64                        `json:"version"` // of the state
	Exceptions map[string]inventory.Standing `json:"exceptions"`
}

func (s *server) ownFiles() nodeFiles {
	return nodeFiles{s.Store.State().Version, inventory.Exceptions(s.Store, s.Directory.Status())}
}

type grid struct {
	state *fsm.State
	view  *identity.View
	nodes []nodeAnswer[nodeFiles]
}

func (s *server) listFiles(r *http.Request) (any, error) {
	q := queryOf(r)
	page, onlyProblems, text := q.page(), q.flag("problems"), strings.ToLower(q.Get("q"))
	if q.err != nil {
		return nil, q.err
	}
	g, list := grid{state: s.Store.State(), view: s.Store.View()}, FileList{Files: []File{}}
	g.nodes, list.Unreachable = askAll(r, s, s.calls.files, none{})
	for _, n := range g.nodes {
		list.Nodes = append(list.Nodes, n.Name)
	}
	names := slices.DeleteFunc(g.names(), func(name string) bool {
		return !strings.Contains(strings.ToLower(name), text) || onlyProblems && !g.troubled(name)
	})
	list.Total = len(names)
	for _, name := range cut(names, page) {
		list.Files = append(list.Files, g.row(name))
	}
	return list, nil
}

func (g grid) names() (names []string) {
	for file := range g.state.LiveFiles() {
		names = append(names, file.Name)
	}
	for _, n := range g.nodes {
		names = slices.AppendSeq(names, maps.Keys(n.reply.Exceptions))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (g grid) standing(name string, n nodeAnswer[nodeFiles]) inventory.Standing {
	entry := g.state.File(name)
	standing, exceptional := n.reply.Exceptions[name]
	switch {
	case n.err != nil:
		return inventory.Standing{State: stateUnreachable}
	case n.reply.Version < fsm.VersionOf(entry):
		return inventory.Standing{State: stateBehind, Error: standing.Error}
	case exceptional:
		return standing
	case entry == nil || entry.Deleted:
		return inventory.Standing{State: stateAbsent}
	}
	return inventory.Standing{State: dirsync.InStep, InForce: true}
}

// troubled ignores nodes that are unreachable, and read-only directories that differ, as either would mark every file.
func (g grid) troubled(name string) bool {
	if file := g.view.File(name); file != nil && len(file.Problems) > 0 {
		return true
	}
	return slices.ContainsFunc(g.nodes, func(n nodeAnswer[nodeFiles]) bool {
		return slices.Contains([]dirsync.FileState{dirsync.Pending, dirsync.Failed, dirsync.Conflict, stateBehind}, g.standing(name, n).State)
	})
}

func (g grid) row(name string) File {
	row := File{Name: name, Nodes: map[string]inventory.Standing{}}
	if entry := g.state.File(name); entry != nil && !entry.Deleted {
		row.Version, row.Size, row.Changed = entry.Version, len(entry.Data), plainOrigin(entry.Origin)
	}
	if file := g.view.File(name); file != nil {
		row.Kind, row.Entries, row.Expiry, row.Problems = file.Kind, file.Len(), inventory.LastExpiry(file), problemsOf(file)
	}
	for _, n := range g.nodes {
		row.Nodes[n.Name] = g.standing(name, n)
	}
	return row
}

// problemsOf takes nil for a file that is not in force.
func problemsOf(file *identity.File) (problems []string) {
	if file != nil {
		for _, problem := range file.Problems {
			problems = append(problems, problem.String())
		}
	}
	return problems
}
