package admin

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"feedgate/store/identity"
	"feedgate/store/identity/issue"
)

// OwnerLimit is what is in force for an owner, which is the strictest of its entries.
type OwnerLimit struct {
	Owner string         `json:"owner"`
	Limit identity.Limit `json:"limit"`
	Files []string       `json:"files"` // that have an entry for it
	Nodes []Arrival      `json:"nodes,omitempty"`
}

// LimitList is one page of the owners that have an entry.
type LimitList struct {
	Total  int          `json:"total"`
	Limits []OwnerLimit `json:"limits"`
}

// limitFiles returns the names by owner.
func limitFiles(view *identity.View) map[string][]string {
	files := map[string][]string{}
	for file := range view.Files() {
		if file.Kind == identity.KindLimits {
			for _, e := range file.Entries() {
				files[e.Owner] = slices.Compact(append(files[e.Owner], file.Name))
			}
		}
	}
	return files
}

func (s *server) listLimits(r *http.Request) (any, error) {
	q, view := queryOf(r), s.Store.View()
	files := limitFiles(view)
	owners := slices.Sorted(maps.Keys(files))
	if owner := q.Get("owner"); owner != "" {
		owners = []string{owner}
	}
	list := LimitList{len(owners), []OwnerLimit{}}
	for _, owner := range cut(owners, q.page()) {
		list.Limits = append(list.Limits, OwnerLimit{Owner: owner, Limit: view.Limit(owner), Files: append([]string{}, files[owner]...)})
	}
	return list, q.err
}

func (s *server) setLimit(r *http.Request) (any, error) {
	var limit identity.Limit
	if err := readJSON(r, &limit); err != nil {
		return nil, err
	}
	owner := strings.TrimSpace(r.PathValue("name"))
	data, err := issue.Limit(owner, limit)
	if err != nil {
		return nil, statusError{http.StatusBadRequest, err}
	}
	change, err := s.put(r, issue.LimitFile(owner), data)
	return s.limitAfter(owner, change), err
}

func (s *server) liftLimit(r *http.Request) (any, error) {
	owner := strings.TrimSpace(r.PathValue("name"))
	change, err := s.remove(r, issue.LimitFile(owner))
	after := s.limitAfter(owner, change)
	if errors.Is(err, errNotInForce) && len(after.Files) > 0 {
		err = fail(http.StatusConflict, "the limit of %q stands in %s; change it there", owner, strings.Join(after.Files, " and "))
	} else if errors.Is(err, errNotInForce) {
		err = fail(http.StatusNotFound, "%q has no limit of its own; `feedgate limit list` shows who has", owner)
	}
	return after, err
}

func (s *server) limitAfter(owner string, change FileChange) OwnerLimit {
	view := s.Store.View()
	return OwnerLimit{owner, view.Limit(owner), append([]string{}, limitFiles(view)[owner]...), change.Nodes}
}

func suspensionNotices(view *identity.View) (notices []string) {
	const named = 10
	owners := slices.DeleteFunc(slices.Sorted(maps.Keys(limitFiles(view))), func(owner string) bool { return !view.Limit(owner).Suspended })
	for _, owner := range owners[:min(len(owners), named)] {
		notices = append(notices, fmt.Sprintf("owner %s is suspended, and gets 429; see `feedgate limit list`", owner))
	}
	if more := len(owners) - named; more > 0 {
		notices = append(notices, fmt.Sprintf("%d more owners are suspended; see `feedgate limit list`", more))
	}
	return notices
}
