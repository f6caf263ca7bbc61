package admin

import (
	"net/http"
	"slices"
	"strings"

	"feedgate/fsm"
)

// Change is one event of the history.
type Change struct {
	fsm.Origin
	Name    string `json:"name"`
	Version uint64 `json:"version"`
	// Action is added, changed or deleted; or written, if what came before has left the history.
	Action string `json:"action"`
	Hash   string `json:"hash,omitempty"`
}

// History is one page of the latest changes to files, latest first.
type History struct {
	Total   int      `json:"total"`
	Changes []Change `json:"changes"`
}

func (s *server) history(r *http.Request) (any, error) {
	q := queryOf(r)
	changes := changesOf(slices.Collect(s.Store.State().History()))
	if file := q.Get("file"); file != "" {
		changes = slices.DeleteFunc(changes, func(c Change) bool { return c.Name != file })
	}
	slices.Reverse(changes)
	history := History{len(changes), cut(changes, q.page())}
	return history, q.err
}

func changesOf(events []*fsm.Entry) (changes []Change) {
	exists := map[string]bool{}
	for _, e := range events {
		action := "added"
		switch existed, known := exists[e.Name]; {
		case e.Deleted:
			action = "deleted"
		case existed:
			action = "changed"
		case !known && len(events) == fsm.HistoryLength:
			action = "written"
		}
		exists[e.Name] = !e.Deleted
		changes = append(changes, Change{plainOrigin(e.Origin), e.Name, e.Version, action, e.Hash})
	}
	return changes
}

// plainOrigin drops the id by which a directory knows its own proposals.
func plainOrigin(o fsm.Origin) fsm.Origin {
	if strings.HasPrefix(o.By, "directory ") {
		o.By = "identities directory"
	}
	o.Time = o.Time.UTC()
	return o
}
