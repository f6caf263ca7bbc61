package admin

import (
	"context"
	"errors"
	"net/http"
	"strings"
)

// Cleared is what one node has put right in its directory, or why it could not.
type Cleared struct {
	Node  string   `json:"node"`
	Names []string `json:"names,omitempty"`
	Error string   `json:"error,omitempty"`
}

type clearing struct {
	logPosition
	Name   string `json:"name"`
	Copies bool   `json:"copies,omitempty"`
}

// deleteFile revokes a file, and clears any broken text of its name from the nodes' directories. With ?broken=true, or if no
// such file is in force, it only clears, and takes the name's conflict copies too.
func (s *server) deleteFile(r *http.Request) (any, error) {
	q, name := queryOf(r), r.PathValue("name")
	onlyClear := q.flag("broken")
	change, err := FileChange{}, q.err
	if !onlyClear && err == nil {
		change, err = s.remove(r, name)
	}
	if onlyClear || errors.Is(err, errNotInForce) {
		return s.clearOnly(r, name, err)
	} else if err == nil {
		change.Cleared, _ = s.clear(r, clearing{logPosition{s.Store.State().Index}, name, false})
	}
	return change, err
}

// clearOnly returns ifNothing, unless that is nil, when no node has anything to clear.
func (s *server) clearOnly(r *http.Request, name string, ifNothing error) (FileChange, error) {
	cleared, unreachable := s.clear(r, clearing{Name: name, Copies: true})
	var causes []string
	for _, c := range cleared {
		if c.Error != "" {
			causes = append(causes, c.Node+": "+c.Error)
		}
	}
	switch {
	case len(causes) > 0:
		return FileChange{}, fail(http.StatusConflict, "%s", strings.Join(causes, "; "))
	case len(cleared) > 0:
		return FileChange{FileVersion: s.fileVersion(name), Cleared: cleared}, nil
	case ifNothing != nil:
		return FileChange{}, ifNothing
	}
	for _, u := range unreachable {
		causes = append(causes, "; "+u.Node+" was not asked: "+u.Error)
	}
	return FileChange{}, fail(http.StatusConflict, "no node has a broken text or a conflict copy of %q%s", name, strings.Join(causes, ""))
}

// clear returns only the nodes that had something to clear.
func (s *server) clear(r *http.Request, c clearing) (cleared []Cleared, unreachable []Unreachable) {
	answers, unreachable := askAll(r, s, s.calls.clear, c)
	for _, a := range answers {
		if refusal, refused := errors.AsType[statusError](a.err); refused && refusal.code == http.StatusUnprocessableEntity {
			cleared = append(cleared, Cleared{Node: a.Name, Error: a.err.Error()})
		} else if len(a.reply) > 0 {
			cleared = append(cleared, Cleared{Node: a.Name, Names: a.reply})
		}
	}
	return cleared, unreachable
}

func (s *server) clearHere(ctx context.Context, c clearing) ([]string, error) {
	if _, err := s.reachHere(ctx, c.logPosition); err != nil {
		return nil, err
	}
	names, err := s.Directory.Clear(c.Name, c.Copies)
	if err != nil {
		return nil, statusError{http.StatusUnprocessableEntity, err}
	} else if len(names) > 0 {
		s.Logger.Info("an operator has cleared files from the identities directory", "files", names)
	}
	return names, nil
}
