package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"feedgate/cluster"
	"feedgate/forward"
	"feedgate/forward/copies"
)

// quorumWait is how long a call that needs the cluster waits for a leader.
const quorumWait = 20 * time.Second

func (s *server) removeNode(r *http.Request) (any, error) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
	defer cancel()
	err := s.Cluster.Remove(ctx, r.PathValue("name"))
	if cluster.IsRefusal(err) {
		err = statusError{http.StatusConflict, err}
	}
	return struct{}{}, err
}

// backup sends the replicated state: after catching up, unless ?stale=true asks for whatever this node has.
func (s *server) backup(w http.ResponseWriter, r *http.Request) {
	if r.URL.Query().Get("stale") != "true" {
		ctx, cancel := context.WithTimeout(r.Context(), quorumWait)
		defer cancel()
		if err := s.Cluster.CatchUp(ctx); err != nil {
			writeError(w, fmt.Errorf("%w; --stale backs up what this node has", err))
			return
		}
	}
	s.Logger.Info("backup taken", "by", operatorOf(r).by(), "from", r.RemoteAddr)
	w.Header().Set("Content-Type", "application/octet-stream")
	_ = s.Cluster.State().WriteSnapshot(w) // a backup that was cut off fails its checksum
}

// drain returns once the node holds no data. The node refuses senders from the start, until resume or a restart.
func (s *server) drain(r *http.Request) (any, error) {
	q := queryOf(r)
	handOver := q.flag("handOver")
	if q.err != nil {
		return nil, q.err
	}
	for _, d := range s.Forwarder.Status() {
		if d.Paused && d.BacklogItems > 0 && !handOver {
			return nil, fail(http.StatusConflict, "destination %s is paused, and data waits for it; resume it, or use --hand-over", d.Name)
		}
	}
	s.Logger.Info("draining: senders are refused", "handOver", handOver)
	err := s.Intake.Pause(r.Context())
	if err == nil {
		err = s.Copies.Drain(r.Context(), handOver)
	}
	if errors.Is(err, forward.ErrSetAside) {
		err = statusError{http.StatusConflict, fmt.Errorf("%w, or give it to another node with --hand-over", err)}
	} else if errors.Is(err, copies.ErrNoHandOver) {
		err = statusError{http.StatusConflict, err}
	}
	return s.Forwarder.Status(), err
}

func (s *server) resume(*http.Request) (any, error) {
	s.Logger.Info("draining ended: senders are accepted")
	s.Intake.Resume()
	s.Copies.Resume()
	return struct{}{}, nil
}
