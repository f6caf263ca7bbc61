// Package stomp is STOMP 1.0 to 1.2 over a WebSocket, as TimeBase's clients speak it, and the list of streams.
//
// A RECEIPT for a SEND means that the message is stored. Every fault gets an ERROR frame and closes the connection.
package stomp

import (
	"context"
	"net/http"
	"net/netip"
	"slices"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/auth/jsonreply"
	"feedgate/auth/timebase"
	"feedgate/messaging/live"
	"feedgate/messaging/topics"
)

// Protocol is this protocol's name in a message's sender, and in counts.
const Protocol = "STOMP"

// Credentials proves who a caller is; timebase.Credentials is one.
type Credentials interface {
	Connect(ctx context.Context, client netip.Addr, header func(name string) string) (*auth.Principal, error)
	Authenticate(r *http.Request) (*auth.Principal, error)
}

// Options are what a Server needs.
type Options struct {
	Engine      *topics.Engine
	Connections *live.Set
	Credentials Credentials
	Authorizer  *authority.Authorizer
	// Enforced is true if the Authorizer applies the permission files.
	Enforced bool
	Client   func(*http.Request) netip.Addr
}

// Server is safe for concurrent use.
type Server struct{ o Options }

// New returns a Server.
func New(o Options) *Server { return &Server{o} }

// Routes returns the handlers by path.
func (s *Server) Routes() map[string]http.Handler {
	return map[string]http.Handler{"/stomp/v0": http.HandlerFunc(s.serveSocket), streamsPath: http.HandlerFunc(s.serveStreams)}
}

func (s *Server) serveSocket(w http.ResponseWriter, r *http.Request) {
	_ = jsonreply.Admit(w, r, r.Method) // bounds the time of a body
	principal, err := s.upgrader(r)
	if err != nil {
		timebase.WriteError(w, err)
		return
	}
	upgrade := live.Upgrade{Protocol: Protocol, Subprotocols: []string{"v12.stomp", "v11.stomp", "v10.stomp"}, Text: true}
	s.o.Connections.ServeWebSocket(w, r, s.o.Client(r), upgrade, func(conn *live.Conn) live.Session {
		return &session{server: s, conn: conn, principal: principal}
	})
}

// upgrader returns who asked for the upgrade, or nil. Any page may open the socket, so a credential that a browser
// adds by itself does not count.
func (s *Server) upgrader(r *http.Request) (*auth.Principal, error) {
	if !timebase.HasCredential(r) {
		return nil, nil
	}
	p, err := s.o.Credentials.Authenticate(r)
	ambient := []string{auth.SchemeBasic, auth.SchemeCertificate, auth.SchemeCertificateIdentity}
	if err != nil || p.Scheme == "" || r.Header.Get("Origin") != "" && slices.Contains(ambient, p.Scheme) {
		return nil, err
	}
	return p, nil
}

// admissible keeps topics from a caller whose rights nothing states. Being allowed to send to /datafeed is not enough.
func (s *Server) admissible(p *auth.Principal) error {
	switch {
	case p == nil || p.Scheme == "":
		return jsonreply.Refuse(http.StatusUnauthorized, "an API key, a session or a token is required")
	case !s.o.Enforced && !limited(p):
		return jsonreply.Refuse(http.StatusForbidden,
			"this credential has no authorities; it reaches topics only by a grant in authority.json, with receive.authorizer set to authority")
	}
	return nil
}

func limited(p *auth.Principal) bool { return p.Terms != nil && p.Terms.Limited }

func (s *Server) allow(p *auth.Principal, action string, name topics.Name) error {
	return s.o.Authorizer.Allow(p, action, "", string(name))
}
