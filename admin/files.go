package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"feedgate/admin/inventory"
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
	Revoked  []string  `json:"revoked,omitempty"`  // the ids of its entries that stay revoked
	Nodes    []Arrival `json:"nodes,omitempty"`    // with ?wait=true
	Cleared  []Cleared `json:"cleared,omitempty"`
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

// fileContent is for administrators, as a backup is, since a file may hold secrets.
func (s *server) fileContent(w http.ResponseWriter, r *http.Request) {
	file := s.Store.State().File(r.PathValue("name"))
	if file == nil || file.Deleted {
		writeError(w, notInForce(http.StatusNotFound, r.PathValue("name")))
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(file.Data)))
	_, _ = w.Write(file.Data) // the client has gone
}

var errNotInForce = errors.New("is in force; `feedgate files list` shows the names")

func notInForce(status int, name string) error {
	return fail(status, "no file %q %w", name, errNotInForce)
}

func (s *server) putFile(w http.ResponseWriter, r *http.Request) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, fsm.MaxFileSize))
	if err != nil {
		writeError(w, fail(http.StatusRequestEntityTooLarge, "a file may hold %d MiB: %w", fsm.MaxFileSize>>20, err))
		return
	}
	endpoint(func(r *http.Request) (any, error) {
		return s.put(r, r.PathValue("name"), data)
	}).ServeHTTP(w, r)
}

func (s *server) put(r *http.Request, name string, data []byte) (FileChange, error) {
	return s.changeFile(r, name, func(ctx context.Context, name string, prev uint64) error {
		return s.Store.Put(ctx, name, data, time.Now(), prev, operatorOf(r).by())
	})
}

func (s *server) remove(r *http.Request, name string) (FileChange, error) {
	return s.changeFile(r, name, func(ctx context.Context, name string, prev uint64) error {
		return s.Store.Delete(ctx, name, prev, operatorOf(r).by())
	})
}

type fileEdit func(ctx context.Context, name string, prev uint64) error

func (s *server) changeFile(r *http.Request, name string, edit fileEdit) (change FileChange, err error) {
	q := queryOf(r)
	wait, timeout := q.flag("wait"), q.number("timeoutSeconds", 30, 1, 3600)
	if q.err != nil {
		return change, q.err
	}
	if err := s.commit(r.Context(), name, q, edit); err != nil {
		return change, err
	}
	view := s.Store.View()
	change = FileChange{FileVersion: s.fileVersion(name), Problems: problemsOf(view.File(name)), Revoked: inventory.RevokedIn(view, name)}
	if wait {
		change.Nodes, err = s.awaitFile(r.Context(), change.FileVersion, time.Duration(timeout)*time.Second)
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
		return notInForce(http.StatusConflict, name)
	case errors.Is(err, fsm.ErrConflict):
		return fail(http.StatusConflict, "%q is not at version %d: %w", name, prev, err)
	case err != nil:
		return fmt.Errorf("the change may or may not take effect: %w", err)
	}
	return nil
}
