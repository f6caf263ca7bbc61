package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"feedgate/admin/inventory"
	"feedgate/auth"
	"feedgate/internal/buildinfo"
	"feedgate/internal/httpserver"
)

// authority is what a caller may do. Each includes those before it.
type authority int

const (
	readOnly authority = iota + 1
	administer
	holdToken
)

type operator struct {
	name, scheme string
	expiry       time.Time
	authority    authority
	user         *auth.Principal // nil for the admin token
}

// by names the operator in the history and the log. The prefix keeps a user from passing for anything else.
func (o operator) by() string {
	if o.authority == holdToken {
		return o.name
	}
	return "user " + o.name
}

type operatorKey struct{}

func operatorOf(r *http.Request) operator { return r.Context().Value(operatorKey{}).(operator) }

// authenticate reads only the Authorization header. No cookie counts, no reply allows another origin, and the only
// challenge is Bearer, so a browser has nothing that it would send by itself for another site.
func (s *server) authenticate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		caller, err := s.identify(r)
		if err == nil {
			err = httpserver.Proven(r, "operator "+caller.name)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		r = r.WithContext(context.WithValue(r.Context(), operatorKey{}, caller))
		if r.ContentLength != 0 {
			r.Body = operatorBody{r.Body, http.NewResponseController(w), caller}
		}
		next.ServeHTTP(w, r)
	})
}

// bodyIdleTime is how long an operator may send nothing in the middle of a body.
const bodyIdleTime = time.Minute

// operatorBody may take any time while it moves, and fails once its sender is revoked.
type operatorBody struct {
	io.ReadCloser
	control *http.ResponseController
	caller  operator
}

func (b operatorBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(bodyIdleTime)) // not every writer has deadlines
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{}) // the call itself may take longer
	}
	if user := b.caller.user; user != nil && !user.Stands() {
		return 0, user.Revoked()
	}
	return n, err
}

func (s *server) identify(r *http.Request) (operator, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	fromBrowser := r.Header.Get("Origin") != "" || r.Header.Get("Sec-Fetch-Site") != ""
	switch bearer, basic := strings.EqualFold(scheme, "Bearer"), strings.EqualFold(scheme, "Basic"); {
	case bearer && s.Keys.IsAdminToken(token):
		return operator{name: "admin token", scheme: "ADMIN_TOKEN", authority: holdToken}, nil
	case basic && fromBrowser: // a proxy's challenge may have taught the browser to send it unasked
		return operator{}, fail(http.StatusUnauthorized, "a browser must send a bearer token, not a password")
	case bearer || basic:
		user, err := s.Users(r)
		if refusal, ok := errors.AsType[*auth.Refusal](err); ok {
			return operator{}, statusError{refusal.HTTPStatus, refusal}
		} else if err != nil {
			return operator{}, err
		} else if user != nil {
			return operatorFor(user)
		}
	}
	return operator{}, fail(http.StatusUnauthorized, "the admin token is missing or wrong; it is in admin-token in the data directory")
}

func operatorFor(user *auth.Principal) (operator, error) {
	o := operator{name: user.User, scheme: user.Scheme, user: user}
	switch {
	case user.Has(auth.AuthorityAdmin):
		o.authority = administer
	case user.Has(auth.AuthorityReadOnly):
		o.authority = readOnly
	default:
		return o, fail(http.StatusForbidden, "the user %q has neither the authority %s nor %s", user.User, auth.AuthorityAdmin, auth.AuthorityReadOnly)
	}
	o.expiry = user.Terms.Expiry
	return o, nil
}

// require also logs who asked for each thing that only an administrator may.
func (s *server) require(needed authority, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch caller := operatorOf(r); {
		case caller.authority >= needed:
			if needed > readOnly {
				s.Logger.Info("admin call", "method", r.Method, "path", r.URL.Path, "by", caller.by(), "from", r.RemoteAddr)
			}
			next.ServeHTTP(w, r)
		case needed == holdToken:
			writeError(w, fail(http.StatusForbidden, "this needs the admin token"))
		default:
			writeError(w, fail(http.StatusForbidden, "the user %q may only read; this needs the authority %s", caller.name, auth.AuthorityAdmin))
		}
	}
}

// Caller says whom the node takes the caller for.
type Caller struct {
	Name     string    `json:"name"`
	Scheme   string    `json:"scheme"`
	MayWrite bool      `json:"mayWrite"`
	Expiry   time.Time `json:"expiry,omitzero"`
	Node     string    `json:"node"`
	Version  string    `json:"version"`
	// OwnerMetaKey is what a new identity must name its owner by.
	OwnerMetaKey string `json:"ownerMetaKey"`
}

func (s *server) whoami(r *http.Request) (any, error) {
	o := operatorOf(r)
	return Caller{o.name, o.scheme, o.authority >= administer, inventory.Printable(o.expiry), s.Cluster.Name(), buildinfo.Version(), s.Identity.OwnerMetaKey}, nil
}
