// Package admin serves operators: health, metrics, and the API behind the commands.
//
// Only /healthz, /readyz and /metrics are open. No reply but a backup holds a secret.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/forward"
	"feedgate/store"
	"feedgate/store/dirsync"
)

const maxRequestSize = 1 << 20

// Intake is the node's side towards senders.
type Intake interface {
	// Ready returns nil if a load balancer should send data here, or else why not.
	Ready() error
	// Pause refuses new data until Resume, and returns once the uploads in flight have ended.
	Pause(ctx context.Context) error
	Resume()
}

// Options are the parts of the node that operators look at.
type Options struct {
	Cluster   *cluster.Node
	Store     *store.Store
	Directory *dirsync.Syncer
	Forwarder *forward.Forwarder
	Intake    Intake
	Keys      *secret.Keys
	Logger    *slog.Logger
}

type server struct{ Options }

// New returns the handler of the admin listener.
func New(o Options) http.Handler {
	s := server{o}
	api := http.NewServeMux()
	api.Handle("GET /api/status", endpoint(s.status))
	api.Handle("GET /api/files/{name}", endpoint(s.getFile))
	api.HandleFunc("PUT /api/files/{name}", s.putFile)
	api.Handle("DELETE /api/files/{name}", endpoint(s.deleteFile))
	api.Handle("DELETE /api/nodes/{name}", endpoint(s.removeNode))
	api.Handle("GET /api/failed", endpoint(s.listFailed))
	api.Handle("POST /api/failed/retry", endpoint(s.retryFailed))
	api.Handle("POST /api/failed/discard", endpoint(s.discardFailed))
	api.Handle("POST /api/drain", endpoint(s.drain))
	api.Handle("DELETE /api/drain", endpoint(s.resume))
	api.HandleFunc("GET /api/backup", s.backup)

	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	mux.Handle("/", s.requireToken(api))
	return mux
}

func (s server) requireToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") || !s.Keys.IsAdminToken(token) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			writeError(w, statusError{http.StatusUnauthorized, errors.New("the admin token is missing or wrong; it is in admin-token in the data directory")})
			return
		}
		next.ServeHTTP(w, r)
	})
}

// Readiness is the body of /readyz.
type Readiness struct {
	Ready  bool   `json:"ready"`
	Role   string `json:"role"`
	Reason string `json:"reason,omitempty"`
}

func (s server) readiness() Readiness {
	r := Readiness{Ready: true, Role: s.Cluster.Status().Role}
	if err := s.Intake.Ready(); err != nil {
		r.Ready, r.Reason = false, err.Error()
	}
	return r
}

func (s server) ready(w http.ResponseWriter, _ *http.Request) {
	readiness, code := s.readiness(), http.StatusOK
	if !readiness.Ready {
		code = http.StatusServiceUnavailable
	}
	writeJSON(w, code, readiness)
}

// endpoint answers with JSON: the value, or {"error": "..."}.
type endpoint func(r *http.Request) (any, error)

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestSize)
	if reply, err := e(r); err != nil {
		writeError(w, err)
	} else {
		writeJSON(w, http.StatusOK, reply)
	}
}

// statusError is an error with its HTTP status. Any other error is a 503.
type statusError struct {
	code int
	error
}

func writeError(w http.ResponseWriter, err error) {
	known := statusError{code: http.StatusServiceUnavailable}
	errors.As(err, &known)
	writeJSON(w, known.code, map[string]string{"error": err.Error()})
}

func writeJSON(w http.ResponseWriter, code int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // the client has gone
}

func readJSON(r *http.Request, into any) error {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return statusError{http.StatusBadRequest, err}
	}
	return nil
}
