package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/store/dirsync"
)

// quorumWait is how long a call that needs the cluster waits for a leader.
const quorumWait = 20 * time.Second

// Status is one node's view of itself and the cluster.
type Status struct {
	Readiness
	Cluster      cluster.Status   `json:"cluster"`
	Directory    dirsync.Status   `json:"directory"`
	Destinations []forward.Status `json:"destinations"`
}

func (s server) status(*http.Request) (any, error) {
	return Status{s.readiness(), s.Cluster.Status(), s.Directory.Status(), s.Forwarder.Status()}, nil
}

func (s server) removeNode(r *http.Request) (any, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	err := s.Cluster.Remove(ctx, r.PathValue("name"))
	if cluster.IsRefusal(err) {
		err = statusError{http.StatusConflict, err}
	}
	return struct{}{}, err
}

// backup sends the replicated state: after catching up, unless ?stale=true asks for whatever this node has.
func (s server) backup(w http.ResponseWriter, r *http.Request) {
	if r.URL.Query().Get("stale") != "true" {
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		if err := s.Cluster.CatchUp(ctx); err != nil {
			writeError(w, fmt.Errorf("%w; --stale backs up what this node has", err))
			return
		}
	}
	s.Logger.Info("backup taken", "by", r.RemoteAddr)
	w.Header().Set("Content-Type", "application/octet-stream")
	_ = s.Cluster.State().WriteSnapshot(w) // a backup that was cut off fails its checksum
}

// FailedSelection picks aggregates that were set aside. For a retry, no ids means all.
type FailedSelection struct {
	IDs []string `json:"ids,omitempty"`
	To  string   `json:"to,omitempty"` // another destination to retry at
}

// Count says how many things a call changed.
type Count struct {
	Count int `json:"count"`
}

func (s server) listFailed(*http.Request) (any, error) {
	failures, err := s.Forwarder.Failed()
	return append([]forward.Failure{}, failures...), err
}

func (s server) retryFailed(r *http.Request) (any, error) {
	return changeFailed(r, func(chosen FailedSelection) (int, error) {
		if chosen.To != "" {
			return s.Forwarder.RetryTo(chosen.To, chosen.IDs...)
		}
		return s.Forwarder.Retry(chosen.IDs...)
	})
}

func (s server) discardFailed(r *http.Request) (any, error) {
	return changeFailed(r, func(chosen FailedSelection) (int, error) { return s.Forwarder.Discard(chosen.IDs...) })
}

func changeFailed(r *http.Request, change func(FailedSelection) (int, error)) (any, error) {
	var chosen FailedSelection
	if err := readJSON(r, &chosen); err != nil {
		return nil, err
	}
	count, err := change(chosen)
	if errors.Is(err, forward.ErrUnknownFailure) {
		return nil, statusError{http.StatusNotFound, err}
	} else if err != nil {
		return nil, statusError{http.StatusConflict, err}
	}
	return Count{count}, nil
}

// drain returns once the node holds no data. The node refuses senders from the start, until resume or a restart.
func (s server) drain(r *http.Request) (any, error) {
	s.Logger.Info("draining: senders are refused")
	err := s.Intake.Pause(r.Context())
	if err == nil {
		err = s.Forwarder.Drain(r.Context())
	}
	if errors.Is(err, forward.ErrSetAside) {
		err = statusError{http.StatusConflict, fmt.Errorf("%w; see `feedgate failed list`", err)}
	}
	return s.Forwarder.Status(), err
}

func (s server) resume(*http.Request) (any, error) {
	s.Logger.Info("draining ended: senders are accepted")
	s.Intake.Resume()
	return struct{}{}, nil
}
