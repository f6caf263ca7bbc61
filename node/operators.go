package node

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"feedgate/admin/console"
	"feedgate/admin/explain"
	"feedgate/auth"
)

// console returns the web console, with the ways to sign in that are on.
func (a *authentication) console(logger *slog.Logger) http.Handler {
	o := console.Options{AnyIssuer: !a.config.Schemes.Security.OAuth2.Provider.ValidateIssuer, Client: a.proxies.Client, Logger: logger}
	if a.oauth != nil {
		o.Passwords = a.oauth
	}
	if a.sso != nil {
		o.SSO = a.sso
	}
	return console.New(o)
}

// explainer answers an operator's questions about a credential as the Gate would.
func (a *authentication) explainer(asked *stroom, in *intake) (*explain.Explainer, error) {
	return explain.New(explain.Options{
		Gate: a.gate, GateOptions: auth.Options{Config: a.config.Receive.Auth, View: a.view, Pool: a.pool}, Authorizer: a.authorizer,
		Signs: a.signsWith, LogIn: a.logIn, Preview: in.Preview, Checker: asked.checker.Load,
	})
}

// signsWith reports whether API_KEY or SESSION is in use.
func (a *authentication) signsWith(scheme string) bool {
	return a.config.Receive.Auth.Enabled(scheme) && (scheme != auth.SchemeSession || a.config.Schemes.Security.APIKeys.Sessions.Enabled)
}

// adminUser proves a user by a password or a JWT. Any other token is a wrong admin token, and is refused as one.
func (a *authentication) adminUser(r *http.Request) (*auth.Principal, error) {
	name, secret, basic := r.BasicAuth()
	token := (&auth.Request{HTTP: r}).Bearer()
	if !basic && strings.Count(token, ".") != 2 {
		return nil, nil
	}
	if err := a.ready(); err != nil { // the user may have been revoked
		return nil, fmt.Errorf("only the admin token works for now: %w", err)
	}
	if basic {
		return a.logIn(r, name, secret)
	}
	return a.bearer.Verify(r.Context(), token)
}

// logIn checks the password of a user who can have authorities.
func (a *authentication) logIn(r *http.Request, name, secret string) (*auth.Principal, error) {
	if a.oauth == nil {
		return nil, auth.BadToken("users' passwords are off, with the built-in OAuth2 server; send a bearer token")
	}
	return a.oauth.Prove(r.Context(), a.proxies.Client(r), name, secret)
}
