package oauth

import (
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/auth/bearer"
	"feedgate/auth/jsonreply"
)

// TokenPath is where tokens are granted.
const TokenPath = "/oauth/token"

// fault is an error reply of RFC 6749.
type fault struct {
	status      int
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (f fault) Error() string { return f.Description }

var errScope = fault{http.StatusBadRequest, "invalid_scope", "the scope is not one that this client or token has"}

// recode gives a 401 the status and code that it has on this route.
func recode(err error, status int, code string) error {
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok && refusal.HTTPStatus == http.StatusUnauthorized {
		return fault{status, code, refusal.Reason}
	}
	return err
}

// Routes returns the handlers by path.
func (s *Server) Routes() map[string]http.Handler {
	check := s.route(s.checkToken)
	return map[string]http.Handler{TokenPath: s.route(s.token), "/oauth/check_token": check, "/oauth/check": check}
}

// route reads the form and authenticates the client.
func (s *Server) route(answer func(*http.Request, Client, url.Values) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var client Client
		var reply any
		form, err := s.readForm(w, r)
		if err == nil {
			client, err = s.authenticateClient(r, form)
		}
		if err == nil {
			reply, err = answer(r, client, form)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		jsonreply.Write(w, http.StatusOK, reply)
	})
}

func writeError(w http.ResponseWriter, err error) {
	f, ok := errors.AsType[fault](err)
	if !ok {
		refusal := jsonreply.Refusal(w, err)
		f = fault{refusal.HTTPStatus, "invalid_request", refusal.Reason}
		switch {
		case f.status == http.StatusMethodNotAllowed:
			f.Code = "method_not_allowed"
		case refusal.RetryAfter > 0:
			f.Code = "temporarily_unavailable"
		case f.status == http.StatusInternalServerError:
			f.Code = "server_error"
		}
	}
	if f.status == http.StatusUnauthorized {
		// Not Basic, which would make a browser open its own login box.
		w.Header().Set("WWW-Authenticate", `Bearer realm="feedgate", error="`+f.Code+`"`)
	}
	jsonreply.Write(w, f.status, f)
}

// readForm takes parameters from the body and the query, as Spring does.
func (s *Server) readForm(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	if err := jsonreply.Admit(w, r, http.MethodPost); err != nil {
		return nil, err
	}
	body, err := jsonreply.Body(r)
	if err != nil {
		return nil, err
	}
	if err := s.options.Ready(); err != nil {
		return nil, auth.Later(http.StatusServiceUnavailable, 5*time.Second, "this node is not ready: %v", err)
	}
	form, err := url.ParseQuery(strings.ReplaceAll(strings.TrimRight(string(body), "\r\n")+"&"+r.URL.RawQuery, ";", "%3B"))
	if err != nil {
		return nil, jsonreply.Refuse(http.StatusBadRequest, "the body is not a form; percent-encode each value")
	}
	for _, values := range form {
		if len(slices.Compact(values)) > 1 {
			return nil, jsonreply.Refuse(http.StatusBadRequest, "a parameter is given twice")
		}
	}
	return form, nil
}

// authenticateClient takes a Basic secret as it is, which curl sends, or percent-encoded, which RFC 6749 asks for.
func (s *Server) authenticateClient(r *http.Request, form url.Values) (Client, error) {
	id, secret, inHeader := r.BasicAuth()
	if !inHeader {
		id, secret = form.Get("client_id"), form.Get("client_secret")
	}
	right, err := s.isClient(r, id, secret)
	if plain, escapeErr := url.QueryUnescape(secret); err == nil && !right && inHeader && escapeErr == nil && plain != secret {
		right, err = s.isClient(r, id, plain)
	}
	if err == nil && !right {
		err = fault{http.StatusUnauthorized, "invalid_client", "the client or its secret is wrong"}
	}
	return s.clients[id], err
}

func (s *Server) isClient(r *http.Request, id, secret string) (bool, error) {
	if client, known := s.clients[id]; known && client.Secret == "" {
		return subtle.ConstantTimeCompare([]byte(secret), []byte(stockSecret)) == 1, nil
	}
	hash, err := s.options.Passwords.Check(r.Context(), s.options.Client(r), s.secrets, id, secret)
	return hash != nil, err
}

func (s *Server) token(r *http.Request, client Client, form url.Values) (any, error) {
	kind, scopes := form.Get("grant_type"), strings.Fields(form.Get("scope"))
	switch {
	case kind == "":
		return nil, jsonreply.Refuse(http.StatusBadRequest, "grant_type is missing; send a form with grant_type=password")
	case kind != grantPassword && kind != grantRefresh:
		return nil, fault{http.StatusBadRequest, "unsupported_grant_type", "the grants are password and refresh_token"}
	case !slices.Contains(client.AuthorizedGrantTypes, kind):
		return nil, fault{http.StatusUnauthorized, "invalid_client", "this client's authorizedGrantTypes lacks " + kind}
	case !auth.Covers(client.Scopes, scopes):
		return nil, errScope
	case kind == grantRefresh && form.Get("refresh_token") == "":
		return nil, jsonreply.Refuse(http.StatusBadRequest, "refresh_token is missing")
	case kind == grantRefresh:
		tokens, err := s.refreshGrant(r.Context(), client, scopes, form.Get("refresh_token"))
		return tokens, recode(err, http.StatusUnauthorized, "invalid_token")
	case len(scopes) == 0:
		scopes = client.Scopes
	}
	tokens, err := s.passwordGrant(r.Context(), s.options.Client(r), client, scopes, form.Get("username"), form.Get("password"))
	return tokens, recode(err, http.StatusBadRequest, "invalid_grant")
}

func (s *Server) checkToken(r *http.Request, _ Client, form url.Values) (any, error) {
	var p *auth.Principal
	t, err := bearer.Parse(form.Get("token"))
	if err == nil {
		p, err = s.Verify(r.Context(), t)
	}
	if err != nil {
		return nil, recode(err, http.StatusBadRequest, "invalid_token")
	}
	return map[string]any{
		"active": true, claimUser: p.User, "authorities": append([]string{}, p.Terms.Authorities...),
		"exp": p.Terms.Expiry.Unix(), "jti": t.Claims["jti"], claimClient: t.Claims[claimClient], "scope": t.Claims["scope"],
	}, nil
}
