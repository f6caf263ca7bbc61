// Package timebase is TimeBase's API keys: requests signed with a key's secret, and sessions opened with an RSA key.
//
// A signed request's principal is not proven until its Body has been verified. A session lives in the memory of the
// node that its id names, which the other nodes ask; that needs no quorum.
package timebase

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"feedgate/auth"
	"feedgate/auth/guess"
	"feedgate/store/identity"
)

// Options are what a Server needs.
type Options struct {
	Sessions SessionConfig
	// Enabled reports whether receive.enabledAuthenticationTypes lists a scheme.
	Enabled func(scheme string) bool
	View    func() *identity.View
	// Node is this node's id. Ask puts a question to another node's Answer.
	Node string
	Ask  func(ctx context.Context, node string, q Question) (Answer, error)
	// Client returns the address of a request's sender.
	Client func(*http.Request) netip.Addr
	// Token judges a bare JWT.
	Token func(ctx context.Context, token string) (*auth.Principal, error)
	// Ready returns why View cannot be trusted yet, or nil.
	Ready func() error
	Info  AuthInfo
}

// Server is safe for concurrent use.
type Server struct {
	options Options
	home    *home
	guesses *guess.Limiter
	decoy   []byte // the secret of every key that does not exist
}

// New returns a Server.
func New(o Options) (*Server, error) {
	if err := o.Sessions.Validate(); err != nil {
		return nil, err
	}
	home, err := newHome(o.Sessions, o.View)
	return &Server{o, home, guess.New(), randomBytes(48)}, err
}

// Run clears ended sessions from memory until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	ticker := time.NewTicker(milliseconds(s.options.Sessions.KeepAliveTimerMs))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			s.home.sweep()
		}
	}
}

func (s *Server) sessionsOn() bool {
	return s.options.Sessions.Enabled && s.options.Enabled(auth.SchemeSession)
}

// Scheme returns the authenticator of signed requests. One serves both flows, so that the signature of a flow that is
// off is refused and not ignored. It reports false if both are off.
func (s *Server) Scheme() (auth.Scheme, bool) {
	if s.options.Enabled(auth.SchemeAPIKey) {
		return auth.Scheme{Name: auth.SchemeAPIKey, Authenticator: signedRequests{s}}, true
	}
	return auth.Scheme{Name: auth.SchemeSession, Authenticator: signedRequests{s}}, s.sessionsOn()
}

type signedRequests struct{ *Server }

func (s signedRequests) Authenticate(r *auth.Request) (*auth.Principal, error) {
	h := r.HTTP.Header
	if h[httpHeaderKey] == nil && h[headerSession] == nil {
		return nil, nil
	}
	for _, name := range []string{httpHeaderKey, headerSession, headerNonce, headerSignature} {
		if len(h[name]) > 1 {
			return nil, auth.BadToken("the %s header is repeated; send one", name)
		}
	}
	query, whole := signedQuery(r.HTTP.URL.RawQuery)
	if !whole && r.HTTP.Context().Value(onlySigned{}) == nil {
		return nil, auth.BadToken("the signature would not cover the whole query: give each parameter a name, once, and escape each %%")
	}
	start := signedStart(r.HTTP, query)
	return s.begin(r.HTTP.Context(), r.Client, h.Get, start, start)
}

// begin returns a principal whose Body takes the rest of the payload.
func (s *Server) begin(ctx context.Context, client netip.Addr, header func(string) string, keyStart, sessionStart string) (*auth.Principal, error) {
	name, id, claimed := header(headerKey), header(headerSession), header(headerSignature)
	switch {
	case name != "" && id != "":
		return nil, auth.BadToken("send %s or %s, not both", headerKey, headerSession)
	case claimed == "":
		return nil, auth.BadToken("the %s header is missing", headerSignature)
	case id != "" && s.sessionsOn():
		return s.beginSession(ctx, id, header(headerNonce), sessionStart, claimed)
	case id == "" && s.options.Enabled(auth.SchemeAPIKey):
		return s.beginKey(ctx, client, name, keyStart, claimed), nil
	}
	return nil, auth.BadToken("this way of signing is turned off in the settings")
}

// beginKey treats an unknown key, or a session's public key, just as it does a wrong signature.
func (s *Server) beginKey(ctx context.Context, client netip.Addr, name, start, claimed string) *auth.Principal {
	p, secret := nobody(auth.SchemeAPIKey), s.decoy
	if key := s.options.View().APIKey(name); key != nil && key.Secret != nil {
		p, secret = s.principal(auth.SchemeAPIKey, key), key.Secret
	}
	stands := p.Terms.Current // a key that is revoked during a long upload stores nothing
	p.Body = newSignature(secret, start, claimed, func(right func() bool) error {
		holds, err := s.guesses.Try(ctx, client, name, claimed, right)
		if err == nil && (!holds || !stands()) {
			return auth.BadToken("the API key or the signature is wrong; sign the method, the path in lower case, the sorted query and the body")
		}
		return err
	})
	if p.User == "" {
		p.Body = auth.Decoy{BodyCheck: p.Body}
	}
	return p
}

// nobody stands for a key or session that does not exist, until its signature has failed.
func nobody(scheme string) *auth.Principal {
	return &auth.Principal{Scheme: scheme, Terms: &auth.Terms{Limited: true, Current: func() bool { return false }}}
}

func (s *Server) principal(scheme string, key *identity.APIKey) *auth.Principal {
	current := func() bool {
		now := s.options.View().APIKey(key.Name)
		return now != nil && now.Stamp == key.Stamp && auth.Covers(now.Authorities, key.Authorities)
	}
	return &auth.Principal{
		Scheme: scheme, User: key.User, Source: key.Source,
		Terms: &auth.Terms{Limited: true, Authorities: key.Authorities, Current: current},
	}
}
