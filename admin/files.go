package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"feedgate/fsm"
	"feedgate/store"
)

// FileVersion is a name's place in the replicated state. Version is 0 if the name was never used.
type FileVersion struct {
	Name    string `json:"name"`
	Version uint64 `json:"version"`
	Deleted bool   `json:"deleted"`
	Hash    string `json:"hash,omitempty"`
}

// FileChange is a name as it stands after a change.
type FileChange struct {
	FileVersion
	Problems []string  `json:"problems,omitempty"` // entries that were skipped, and warnings
	Nodes    []Arrival `json:"nodes,omitempty"`    // with ?wait=true
}

func (s *server) fileVersion(name string) FileVersion {
	if file := s.Store.State().File(name); file != nil {
		return FileVersion{name, file.Version, file.Deleted, file.Hash}
	}
	return FileVersion{Name: name}
}

// getFile answers from this node's state, after catching up if ?consistent=true.
func (s *server) getFile(r *http.Request) (any, error) {
	q := queryOf(r)
	if q.flag("consistent") {
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		if err := s.Store.CatchUp(ctx); err != nil {
			return nil, err
		}
	}
	return s.fileVersion(r.PathValue("name")), q.err
}

func (s *server) putFile(w http.ResponseWriter, r *http.Request) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, fsm.MaxFileSize))
	if err != nil {
		writeError(w, fail(http.StatusRequestEntityTooLarge, "a file may hold %d MiB: %w", fsm.MaxFileSize>>20, err))
		return
	}
	endpoint(func(r *http.Request) (any, error) {
		return s.changeFile(r, func(ctx context.Context, name string, prev uint64) error {
			return s.Store.Put(ctx, name, data, time.Now(), prev, operatorOf(r).by())
		})
	}).ServeHTTP(w, r)
}

func (s *server) deleteFile(r *http.Request) (any, error) {
	return s.changeFile(r, func(ctx context.Context, name string, prev uint64) error {
		return s.Store.Delete(ctx, name, prev, operatorOf(r).by())
	})
}

type fileEdit func(ctx context.Context, name string, prev uint64) error

func (s *server) changeFile(r *http.Request, edit fileEdit) (any, error) {
	q, name := queryOf(r), r.PathValue("name")
	wait, timeout := q.flag("wait"), q.number("timeoutSeconds", 30, 1, 3600)
	if q.err != nil {
		return nil, q.err
	}
	if err := s.commit(r.Context(), name, q, edit); err != nil {
		return nil, err
	}
	change := FileChange{FileVersion: s.fileVersion(name), Problems: problemsOf(s.Store.View().File(name))}
	var err error
	if wait {
		change.Nodes, err = s.awaitEverywhere(r.Context(), change.FileVersion, time.Duration(timeout)*time.Second)
	}
	return change, err
}

// commit replaces the version in ?prev, or without that the latest.
func (s *server) commit(ctx context.Context, name string, q *query, edit fileEdit) error {
	ctx, cancel := context.WithTimeout(ctx, quorumWait)
	defer cancel()
	prev, err := strconv.ParseUint(q.Get("prev"), 10, 64)
	if !q.Has("prev") {
		if err := s.Store.CatchUp(ctx); err != nil {
			return fmt.Errorf("nothing was changed: %w", err)
		}
		prev = s.fileVersion(name).Version
	} else if err != nil {
		return fail(http.StatusBadRequest, "prev must be the version to replace")
	}
	switch err := edit(ctx, name, prev); {
	case errors.Is(err, store.ErrInvalid):
		return statusError{http.StatusBadRequest, err}
	case errors.Is(err, fsm.ErrConflict) && s.fileVersion(name).Version == prev: // only a deletion conflicts with the latest
		return fail(http.StatusConflict, "no file %q is in force; `feedgate files list` shows the names", name)
	case errors.Is(err, fsm.ErrConflict):
		return fail(http.StatusConflict, "%q is not at version %d: %w", name, prev, err)
	case err != nil:
		return fmt.Errorf("the change may or may not take effect: %w", err)
	}
	return nil
}
