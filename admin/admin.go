// Package admin serves operators: health, metrics, and the API behind the commands and the console.
//
// openapi.yaml describes the API. Only /healthz, /readyz, /metrics and the console's own files are open. No reply
// holds a secret, except a backup, a file's content and a key that has just been issued.
package admin

import (
	"context"
	_ "embed"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"time"

	"feedgate/admin/activity"
	"feedgate/admin/explain"
	"feedgate/admin/metrics"
	"feedgate/admin/usage"
	"feedgate/auth"
	"feedgate/auth/oauth"
	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/forward"
	"feedgate/forward/copies"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
	"feedgate/receive"
	"feedgate/store"
	"feedgate/store/dirsync"
	"feedgate/store/identity"
	"feedgate/store/spool"
)

//go:embed openapi.yaml
var openAPI string

// Intake is the node's side towards senders.
type Intake interface {
	// Ready returns nil if a load balancer should send data here, or else why not.
	Ready() error
	// Pause refuses new data until Resume, and returns once the uploads in flight have ended.
	Pause(ctx context.Context) error
	Resume()
}

// Options are the parts of the node that operators look at. Console may be nil.
type Options struct {
	Cluster *cluster.Node
	Store   *store.Store
	// View is the store's, with the users and keys of the settings.
	View       func() *identity.View
	Identity   identity.Options
	Directory  *dirsync.Syncer
	Spool      *spool.Spool
	SpoolFloor int64 // spool.minFreeSpace
	Forwarder  *forward.Forwarder
	Copies     *copies.Service
	Gate       *auth.Gate
	ReceiveLog *receive.Log
	Intake     Intake
	Activity   *activity.Recorder
	LastUse    *activity.LastUse
	Usage      *usage.Meter
	QuietAfter time.Duration // admin.quietFeedsAfter
	Settings   Settings
	Explainer  *explain.Explainer
	Topics     *topics.Engine
	// Devices is the open MQTT and STOMP connections.
	Devices *live.Set
	// Warnings lists what is amiss between the files and the settings, and with topics.
	Warnings func() []string
	// ReceiptProblems lists what is amiss with downstreamHost, its rules, and dirScanner.
	ReceiptProblems func() []string
	Keys            *secret.Keys
	// OAuth is nil if the built-in OAuth2 server is off.
	OAuth *oauth.Server
	// Users proves who sent a request's Authorization header, when that is not the admin token. It returns nil for a
	// credential of no kind that it knows.
	Users func(*http.Request) (*auth.Principal, error)
	// Console gets, without credentials, all paths outside /api/, /debug/ and the health and metrics routes.
	Console http.Handler
	Logger  *slog.Logger
}

type server struct {
	Options
	started time.Time
	issuing chan struct{} // one new key at a time, because each takes a slow hash
	calls   calls
	quiet   quietFeeds
}

// route is one operation of openapi.yaml.
type route struct {
	pattern string
	needs   authority
	handler http.Handler
}

func (s *server) routes() []route {
	return []route{
		{"GET /api/status", readOnly, endpoint(s.status)},
		{"GET /api/cluster", readOnly, endpoint(s.overview)},
		{"GET /api/whoami", readOnly, endpoint(s.whoami)},
		{"GET /api/activity", readOnly, endpoint(s.series)},
		{"GET /api/refusals", readOnly, endpoint(s.refusals)},
		{"GET /api/usage", readOnly, endpoint(s.listUsage)},
		{"DELETE /api/quiet-feeds/{name}", administer, endpoint(s.acknowledgeQuiet)},
		{"GET /api/limits", readOnly, endpoint(s.listLimits)},
		{"PUT /api/limits/{name}", administer, endpoint(s.setLimit)},
		{"DELETE /api/limits/{name}", administer, endpoint(s.liftLimit)},
		{"GET /api/files", readOnly, endpoint(s.listFiles)},
		{"GET /api/files/{name}", readOnly, endpoint(s.getFile)},
		{"GET /api/files/{name}/content", administer, http.HandlerFunc(s.fileContent)},
		{"PUT /api/files/{name}", administer, http.HandlerFunc(s.putFile)},
		{"DELETE /api/files/{name}", administer, endpoint(s.deleteFile)},
		{"GET /api/history", readOnly, endpoint(s.history)},
		{"GET /api/identities", readOnly, endpoint(s.identities)},
		{"POST /api/keys", administer, endpoint(s.issueKey)},
		{"POST /api/certificates", administer, endpoint(s.addDN)},
		{"GET /api/revocations", readOnly, endpoint(s.listRevocations)},
		{"POST /api/revocations", administer, s.changeRevocations(false)},
		{"POST /api/revocations/undo", administer, s.changeRevocations(true)},
		{"POST /api/reload", administer, endpoint(s.reload)},
		{"POST /api/signing-key/rotate", administer, endpoint(s.rotateSigningKey)},
		{"POST /api/explain", readOnly, endpoint(s.explain)},
		{"GET /api/destinations", readOnly, endpoint(s.destinations)},
		{"GET /api/failed", readOnly, http.HandlerFunc(s.listFailed)},
		{"POST /api/failed/retry", administer, s.changeFailed(s.calls.retry, true)},
		{"POST /api/failed/discard", administer, s.changeFailed(s.calls.discard, false)},
		{"POST /api/failed/set-aside", administer, s.changeFailed(s.calls.setAside, false)},
		{"POST /api/destinations/{name}/pause", administer, s.setPaused(true)},
		{"DELETE /api/destinations/{name}/pause", administer, s.setPaused(false)},
		{"GET /api/receipts/{name}", readOnly, endpoint(s.receipt)},
		{"GET /api/topics", readOnly, endpoint(s.listTopics)},
		{"DELETE /api/topics/{name}", administer, endpoint(s.deleteTopic)},
		{"DELETE /api/nodes/{name}", administer, endpoint(s.removeNode)},
		{"DELETE /api/losses/{name}", administer, endpoint(s.acknowledgeLoss)},
		{"POST /api/drain", administer, endpoint(s.drain)},
		{"DELETE /api/drain", administer, endpoint(s.resume)},
		{"GET /api/backup", administer, http.HandlerFunc(s.backup)},
		{"GET /api/openapi.yaml", readOnly, text("application/yaml", openAPI)},
	}
}

// New returns the handler of the admin listener, and answers the other nodes' admin calls from now on.
func New(o Options) http.Handler {
	s := &server{Options: o, started: time.Now(), issuing: make(chan struct{}, 1)}
	s.quiet.server = s
	s.answerCalls()

	api := http.NewServeMux()
	for _, r := range s.routes() {
		api.Handle(r.pattern, s.require(r.needs, r.handler))
	}
	api.HandleFunc("/debug/pprof/", s.require(holdToken, http.HandlerFunc(pprof.Index)))
	api.HandleFunc("/debug/pprof/profile", s.require(holdToken, http.HandlerFunc(pprof.Profile)))
	api.HandleFunc("/debug/pprof/symbol", s.require(holdToken, http.HandlerFunc(pprof.Symbol)))
	api.HandleFunc("/debug/pprof/trace", s.require(holdToken, http.HandlerFunc(pprof.Trace)))
	guarded := s.authenticate(api)

	mux := http.NewServeMux()
	mux.Handle("GET /healthz", text("text/plain; charset=utf-8", "ok\n"))
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("GET /metrics", metrics.Handler(s.reading))
	mux.Handle("/api/", guarded)
	mux.Handle("/debug/", guarded)
	if o.Console != nil {
		mux.Handle("/", o.Console)
	} else {
		mux.Handle("/", guarded)
	}
	return mux
}
