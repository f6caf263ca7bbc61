// Package dsh is KPN DSH's Messaging API: API key to REST token to MQTT token, and the HTTP messaging calls.
//
// A token never grants anything by itself. Each use needs both the token's claims and the tenant's ACL as it is now,
// and a token is signed under its tenant's API key, so it ends when that key does.
package dsh

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/auth/guess"
	"feedgate/auth/jsonreply"
	"feedgate/fsm"
	"feedgate/messaging/live"
	"feedgate/messaging/memory"
	"feedgate/messaging/topics"
	"feedgate/store/identity"
)

// replyTime bounds how long a client may take to read a reply.
const replyTime = time.Minute

// Store is what this package needs of the replicated state.
type Store interface {
	View() *identity.View
	State() *fsm.State
	PutRecord(ctx context.Context, name string, data []byte, prev uint64) error
}

// Options are what a Service needs.
type Options struct {
	Config
	Store  Store
	Engine *topics.Engine
	// Ready returns nil, or why this node takes no device now. It must be cheap.
	Ready  func() error
	Client func(*http.Request) netip.Addr
	Memory *memory.Pool
	// ListenPort is the node's MQTT port, or 0.
	ListenPort int
	Logger     *slog.Logger
}

// Service issues and checks tokens, and answers the HTTP calls. It is safe for concurrent use.
type Service struct {
	o       Options
	keys    *keyring
	pace    *pacer
	guesses *guess.Limiter
	now     func() time.Time
}

// New does no I/O.
func New(o Options) *Service {
	return &Service{o: o, keys: newKeyring(o.Store), pace: newPacer(o.PublishRate), guesses: guess.New(), now: time.Now}
}

// Routes returns the handlers by path prefix.
func (s *Service) Routes() map[string]http.Handler {
	return map[string]http.Handler{
		"/auth/v0/token":        s.route(s.serveRESTToken),
		"/" + mqttTokenEndpoint: s.route(s.serveMQTTToken),
		singlePath:              s.route(s.serveSingle),
		"/data/v0/multi":        s.route(s.serveMulti),
	}
}

// MaxPayload returns the most data that a device may publish at once.
func (s *Service) MaxPayload() int { return min(int(s.o.MaxPayload), s.o.Engine.MaxMessageSize()) }

// open returns why no call is answered now, or nil.
func (s *Service) open() error {
	if err := s.o.Engine.Ready(); errors.Is(err, topics.ErrOff) {
		return err
	}
	if err := s.o.Ready(); err != nil {
		return busy(http.StatusServiceUnavailable, err.Error())
	}
	return nil
}

func (s *Service) route(serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = jsonreply.Admit(w, r, r.Method) // bounds the body's time, also for a request that is refused unread
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		err := s.open()
		if err == nil {
			err = serve(w, r)
		}
		if err != nil {
			refusal := jsonreply.Refusal(w, live.Refusal(err))
			if refusal.HTTPStatus == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			s.o.Logger.Debug("DSH request refused", "client", s.o.Client(r), "status", refusal.HTTPStatus, "cause", err)
			http.Error(w, refusal.Reason, refusal.HTTPStatus)
		}
	})
}

// reply answers 200.
func reply(w http.ResponseWriter, contentType string, body []byte) {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(replyTime)) // not every writer has deadlines
	w.Header().Set("Content-Type", contentType)
	_, _ = w.Write(body) // the client has gone
}

func bearer(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// IsUnauthorized reports whether err is the token's fault, and not the node's.
func IsUnauthorized(err error) bool {
	refusal, ok := errors.AsType[*auth.Refusal](err)
	return ok && refusal.HTTPStatus == http.StatusUnauthorized
}

func invalid(format string, args ...any) error {
	return jsonreply.Refuse(http.StatusBadRequest, format, args...)
}

func unauthorized(format string, args ...any) error {
	return jsonreply.Refuse(http.StatusUnauthorized, format, args...)
}

func forbidden(format string, args ...any) error {
	return jsonreply.Refuse(http.StatusForbidden, format, args...)
}

func busy(status int, reason string) error {
	return &auth.Refusal{HTTPStatus: status, Reason: reason, RetryAfter: time.Second}
}
