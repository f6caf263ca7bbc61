package console

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"

	"feedgate/auth/oauth"
)

// Passwords is the built-in OAuth2 server, which also limits guessing. Its errors are *auth.Refusal.
type Passwords interface {
	PasswordGrant(ctx context.Context, from netip.Addr, user, password string) (oauth.Tokens, error)
	RefreshGrant(ctx context.Context, refreshToken string) (oauth.Tokens, error)
}

// passwordSignIn stands between the page and the server, so that the page needs no client secret and no second port.
type passwordSignIn struct {
	server Passwords
	client func(*http.Request) netip.Addr
	logger *slog.Logger
}

type passwordLogin struct {
	User     string `json:"user"`
	Password string `json:"password"`
}

func (p passwordSignIn) addRoutes(mux *http.ServeMux) {
	mux.Handle("POST /console/password/login", step(p.login))
	mux.Handle("POST /console/password/renew", step(p.renew))
}

func (p passwordSignIn) login(r *http.Request, given passwordLogin) (tokens, error) {
	from := p.client(r)
	granted, err := p.server.PasswordGrant(r.Context(), from, given.User, given.Password)
	if err == nil { // a name that failed may be a password in the wrong field
		p.logger.Info("console sign-in", "user", given.User, "from", from)
	}
	return builtIn(granted), err
}

func (p passwordSignIn) renew(r *http.Request, given renewal) (tokens, error) {
	granted, err := p.server.RefreshGrant(r.Context(), given.RefreshToken)
	return builtIn(granted), err
}

func builtIn(t oauth.Tokens) tokens {
	return tokens{AccessToken: t.AccessToken, RefreshToken: t.RefreshToken, ExpiresIn: int64(t.ExpiresIn)}
}
