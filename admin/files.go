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

func (s server) fileVersion(name string) FileVersion {
	if file := s.Store.State().File(name); file != nil {
		return FileVersion{name, file.Version, file.Deleted, file.Hash}
	}
	return FileVersion{Name: name}
}

// getFile answers from this node's state, after catching up if ?consistent=true.
func (s server) getFile(r *http.Request) (any, error) {
	if r.URL.Query().Get("consistent") == "true" {
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		if err := s.Store.CatchUp(ctx); err != nil {
			return nil, err
		}
	}
	return s.fileVersion(r.PathValue("name")), nil
}

func (s server) putFile(w http.ResponseWriter, r *http.Request) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, fsm.MaxFileSize))
	if err != nil {
		writeError(w, statusError{http.StatusRequestEntityTooLarge, fmt.Errorf("a file may hold %d MiB: %w", fsm.MaxFileSize>>20, err)})
		return
	}
	endpoint(func(r *http.Request) (any, error) {
		return s.changeFile(r, func(ctx context.Context, name string, prev uint64) error {
			return s.Store.Put(ctx, name, data, time.Now(), prev, "admin token")
		})
	}).ServeHTTP(w, r)
}

func (s server) deleteFile(r *http.Request) (any, error) {
	return s.changeFile(r, func(ctx context.Context, name string, prev uint64) error {
		return s.Store.Delete(ctx, name, prev, "admin token")
	})
}

// changeFile replaces the version in ?prev, or without that the latest. It replies with the name as it stands afterwards.
func (s server) changeFile(r *http.Request, change func(ctx context.Context, name string, prev uint64) error) (any, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	name := r.PathValue("name")
	prev, err := strconv.ParseUint(r.URL.Query().Get("prev"), 10, 64)
	if !r.URL.Query().Has("prev") {
		if err := s.Store.CatchUp(ctx); err != nil {
			return nil, err
		}
		prev = s.fileVersion(name).Version
	} else if err != nil {
		return nil, statusError{http.StatusBadRequest, errors.New("prev must be the version to replace")}
	}
	switch err := change(ctx, name, prev); {
	case errors.Is(err, store.ErrInvalid):
		return nil, statusError{http.StatusBadRequest, err}
	case errors.Is(err, fsm.ErrConflict):
		return nil, statusError{http.StatusConflict, fmt.Errorf("%q is absent, or %w", name, err)}
	case err != nil:
		return nil, fmt.Errorf("the change may or may not take effect: %w", err)
	}
	return s.fileVersion(name), nil
}
