package inventory

import (
	"feedgate/store"
	"feedgate/store/dirsync"
)

// Standing is how one file stands on one node.
type Standing struct {
	State dirsync.FileState `json:"state"`
	// InForce is true if the node authenticates from the cluster's version, whatever its directory holds.
	InForce  bool     `json:"inForce"`
	Error    string   `json:"error,omitempty"`
	SetAside []string `json:"setAside,omitempty"`
}

// Exceptions returns, by name, the files of this node that are not both in force and in step.
func Exceptions(s *store.Store, directory dirsync.Status) map[string]Standing {
	state, view, unloadable := s.State(), s.View(), s.Unloadable()
	exceptions := map[string]Standing{}
	matched := make(map[string]uint64, len(directory.Files))
	for _, f := range directory.Files {
		if matched[f.Name] = f.Version; f.State != dirsync.InStep {
			exceptions[f.Name] = Standing{f.State, view.File(f.Name) != nil, f.Error, f.SetAside}
		}
	}
	for file := range state.LiveFiles() {
		_, known := exceptions[file.Name]
		inForce := view.File(file.Name) != nil
		if cause, failed := unloadable[file.Name]; failed {
			exceptions[file.Name] = Standing{State: dirsync.Failed, Error: "this node cannot load it: " + cause}
		} else if !known && (matched[file.Name] < file.Version || !inForce) {
			exceptions[file.Name] = Standing{State: dirsync.Pending, InForce: inForce}
		}
	}
	return exceptions
}

// FileCounts sum up one node's files.
type FileCounts struct {
	InForce   int `json:"inForce"`
	Pending   int `json:"pending"`
	Errors    int `json:"errors"`
	Conflicts int `json:"conflicts"`
	Skipping  int `json:"skipping"` // in force, but without some of their entries
}

// CountFiles sums up this node's files, given its Exceptions.
func CountFiles(s *store.Store, exceptions map[string]Standing) (c FileCounts) {
	for file := range s.View().Files() {
		if c.InForce++; Skips(file) {
			c.Skipping++
		}
	}
	for _, standing := range exceptions {
		switch standing.State {
		case dirsync.Pending:
			c.Pending++
		case dirsync.Failed:
			c.Errors++
		case dirsync.Conflict:
			c.Conflicts++
		}
	}
	return c
}
