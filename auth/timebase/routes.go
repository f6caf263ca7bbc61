package timebase

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/auth/jsonreply"
)

const maxKeyNameBytes = 255

// AuthInfo is the reply of /api/v0/authInfo, which tells a login page how to log in.
type AuthInfo struct {
	ProviderType  string `json:"provider_type"`
	Name          string `json:"name,omitempty"`
	ClientID      string `json:"client_id,omitempty"`
	Audience      string `json:"audience,omitempty"`
	ConfigURL     string `json:"config_url,omitempty"`
	JWKSURL       string `json:"jwks_uri,omitempty"`
	LogoutURL     string `json:"logout_url,omitempty"`
	OAuthServer   string `json:"oauth_server,omitempty"`
	TokenEndpoint string `json:"token_endpoint,omitempty"`
}

// WriteError answers in the error format of TimeBase's routes.
func WriteError(w http.ResponseWriter, err error) {
	refusal := jsonreply.Refusal(w, err)
	if refusal.HTTPStatus == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="feedgate"`)
	}
	jsonreply.Write(w, refusal.HTTPStatus, map[string]any{
		"error": http.StatusText(refusal.HTTPStatus), "error_description": refusal.Reason,
		// What the login routes' clients read:
		"message": refusal.Reason, "status": refusal.HTTPStatus, "timestamp": time.Now().UnixMilli(),
	})
}

// Routes returns the handlers by path.
func (s Credentials) Routes() map[string]http.Handler {
	routes := map[string]http.Handler{
		"/api/v0/authInfo": route(http.MethodGet, func(*http.Request) (any, error) { return s.options.Info, nil }),
	}
	for _, root := range []string{"session/login", "api/v1/login", strings.Trim(s.options.Sessions.LoginRoot, "/")} {
		for name, answer := range map[string]answerer{"attempt": s.attempt, "confirm": s.confirm, "keepalive": s.keepAlive, "logout": s.logOut} {
			if !s.sessionsOn() {
				answer = sessionsOff
			}
			routes["/"+root+"/"+name] = route(http.MethodPost, answer)
		}
	}
	return routes
}

// answerer returns nil for a reply with no body.
type answerer func(*http.Request) (any, error)

func route(method string, answer answerer) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var reply any
		err := jsonreply.Admit(w, r, method)
		if err == nil {
			reply, err = answer(r)
		}
		if err != nil {
			WriteError(w, err)
		} else if reply != nil {
			jsonreply.Write(w, http.StatusOK, reply)
		}
	})
}

func sessionsOff(*http.Request) (any, error) {
	return nil, jsonreply.Refuse(http.StatusNotFound,
		"sessions are off; they need security.api-keys.sessions.enabled, and SESSION in receive.enabledAuthenticationTypes")
}

func readJSON(r *http.Request, into any, fields string) error {
	body, err := jsonreply.Body(r)
	if err == nil && json.Unmarshal(body, into) != nil {
		return jsonreply.Refuse(http.StatusBadRequest, "the body must be a JSON object with %s", fields)
	}
	return err
}

func (s *Server) attempt(r *http.Request) (any, error) {
	var request struct {
		Key string `json:"api_key_id"`
	}
	if err := readJSON(r, &request, "api_key_id"); err != nil {
		return nil, err
	}
	if request.Key == "" || len(request.Key) > maxKeyNameBytes {
		return nil, jsonreply.Refuse(http.StatusBadRequest, "api_key_id must be the name of a key")
	}
	if err := s.ready(); err != nil {
		return nil, err
	}
	id, client := s.options.Node+"."+rand.Text(), s.options.Client(r)
	network, _ := client.Prefix(min(64, client.BitLen()))
	challenge, until := s.home.begin(id, request.Key, network.String())
	return map[string]any{
		"session_id": id, "challenge": challenge, "dh_base": javaBytes(s.home.base), "dh_modulus": javaBytes(s.home.modulus), "ttl": until.UnixMilli(),
	}, nil
}

func (s *Server) confirm(r *http.Request) (any, error) {
	const fields = "session_id, and signature and dh_key in Base64"
	var request struct {
		Session string `json:"session_id"`
		Proof   []byte `json:"signature"`
		Public  []byte `json:"dh_key"`
	}
	if err := readJSON(r, &request, fields); err != nil {
		return nil, err
	}
	if request.Session == "" || len(request.Proof) == 0 || len(request.Public) == 0 {
		return nil, jsonreply.Refuse(http.StatusBadRequest, "the body needs "+fields)
	}
	answer, err := s.ask(r.Context(), Question{Step: stepConfirm, Session: request.Session, Proof: request.Proof, Public: request.Public})
	if err != nil {
		return nil, err
	}
	if !answer.Done {
		return nil, auth.BadToken("the attempt is used or has expired, or the key, signature or dh_key is wrong; start a new attempt")
	}
	return map[string]any{"dh_key": answer.Public, "keepalive_timeout": s.options.Sessions.KeepAliveMs}, nil
}

// keepAlive has nothing to do but be a good request of the session.
func (s Credentials) keepAlive(r *http.Request) (any, error) {
	if r.Header.Get(headerSession) == "" {
		return nil, auth.BadToken("the %s header is missing", headerSession)
	}
	_, err := s.Authenticate(r)
	return nil, err
}

func (s Credentials) logOut(r *http.Request) (any, error) {
	if _, err := s.keepAlive(r); err != nil {
		return nil, err
	}
	_, err := s.ask(r.Context(), Question{Step: stepEnd, Session: r.Header.Get(headerSession)})
	return nil, err
}
