package console

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/time/rate"

	"feedgate/auth/sso"
)

const (
	providerTimeout = 15 * time.Second
	// maxProviderCalls bounds what callers without credentials can make the node ask of the provider at once.
	maxProviderCalls = 8
	// idTokenSkew is how long ago an ID token may have expired. It comes off the library's 5 minutes of leeway for nbf.
	idTokenSkew = 2 * time.Minute
)

// Provider knows the SSO provider's endpoints. Until it does, Login has only the settings, and an *auth.Refusal.
type Provider interface {
	Login() (sso.Login, error)
}

// providerName returns "" if the console cannot use SSO: a provider without a client id serves only senders.
func providerName(p Provider) string {
	if p == nil {
		return ""
	}
	if login, _ := p.Login(); login.ClientID != "" {
		return cmp.Or(login.Name, "SSO")
	}
	return ""
}

// ssoSignIn is the node's half of the authorization code flow, as a public client with PKCE. The node, not the page,
// calls the token endpoint, so the provider needs no CORS settings and the page may talk to nothing but its node.
type ssoSignIn struct {
	provider  Provider
	anyIssuer bool
	client    *http.Client
	calls     chan struct{}
	logger    *slog.Logger
	warning   rate.Sometimes
}

func newSSOSignIn(o Options) *ssoSignIn {
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse } // or a redirect would get the grant
	return &ssoSignIn{
		provider: o.SSO, anyIssuer: o.AnyIssuer, client: &http.Client{Timeout: providerTimeout, CheckRedirect: stay},
		calls: make(chan struct{}, maxProviderCalls), logger: o.Logger, warning: rate.Sometimes{Interval: time.Minute},
	}
}

func (s *ssoSignIn) addRoutes(mux *http.ServeMux) {
	mux.Handle("POST /console/sso/start", step(s.start))
	mux.Handle("POST /console/sso/finish", step(s.finish))
	mux.Handle("POST /console/sso/renew", step(s.renew))
	mux.Handle("POST /console/sso/logout", step(s.logout))
}

// discovered returns the provider, and this console as its client. The provider judges the redirect URI.
func (s *ssoSignIn) discovered(redirectURI string) (sso.Login, *oauth2.Config, error) {
	login, err := s.provider.Login()
	if err == nil && (login.AuthorizationEndpoint == "" || login.TokenEndpoint == "") {
		err = refuse(http.StatusBadGateway, "the SSO provider's discovery document lacks authorization_endpoint or token_endpoint")
	}
	return login, &oauth2.Config{
		ClientID: login.ClientID, RedirectURL: redirectURI, Scopes: []string{oidc.ScopeOpenID, "profile"},
		Endpoint: oauth2.Endpoint{AuthURL: login.AuthorizationEndpoint, TokenURL: login.TokenEndpoint, AuthStyle: oauth2.AuthStyleInParams},
	}, err
}

type ssoStart struct {
	RedirectURI string `json:"redirectUri"`
	BasicScopes bool   `json:"basicScopes"` // the provider has refused offline_access
}

// attempt is where to send the browser, and what its tab keeps until it is back.
type attempt struct {
	URL      string `json:"url"`
	State    string `json:"state"`
	Nonce    string `json:"nonce"`
	Verifier string `json:"verifier"`
}

func (s *ssoSignIn) start(_ *http.Request, given ssoStart) (attempt, error) {
	login, client, err := s.discovered(given.RedirectURI)
	if err != nil {
		return attempt{}, err
	}
	if !given.BasicScopes && !renewsUnasked(login) {
		client.Scopes = append(client.Scopes, oidc.ScopeOfflineAccess)
	}
	a := attempt{State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier()}
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(a.Verifier), oidc.Nonce(a.Nonce)}
	if login.Audience != "" {
		options = append(options, oauth2.SetAuthURLParam("audience", login.Audience))
	}
	a.URL = client.AuthCodeURL(a.State, options...)
	return a, nil
}

// renewsUnasked is true of the providers that give a refresh token without offline_access. Cognito refuses that scope,
// and Keycloak answers it with a token that outlives logout.
func renewsUnasked(login sso.Login) bool {
	return strings.EqualFold(login.Name, "cognito") || strings.EqualFold(login.Name, "keycloak")
}

type ssoFinish struct {
	Code        string `json:"code"`
	Verifier    string `json:"verifier"`
	Nonce       string `json:"nonce"`
	RedirectURI string `json:"redirectUri"`
}

// finish comes after the page has checked the state, which only its tab knows.
func (s *ssoSignIn) finish(r *http.Request, given ssoFinish) (tokens, error) {
	if given.Code == "" || given.Verifier == "" || given.Nonce == "" {
		return tokens{}, refuse(http.StatusBadRequest, "code, verifier and nonce are all needed")
	}
	login, client, err := s.discovered(given.RedirectURI)
	if err != nil {
		return tokens{}, err
	}
	granted, err := s.ask(r.Context(), func(ctx context.Context) (*oauth2.Token, error) {
		return client.Exchange(ctx, given.Code, oauth2.VerifierOption(given.Verifier))
	})
	if err != nil {
		return tokens{}, err
	}
	if err := s.checkIDToken(r.Context(), login, granted.IDToken, given.Nonce); err != nil {
		return tokens{}, err
	}
	if strings.Count(granted.AccessToken, ".") != 2 {
		return tokens{}, refuse(http.StatusUnauthorized,
			"the provider's access token is not a JWT; have it issue JWTs, which may need security.oauth2.provider.audience")
	}
	return granted, nil
}

// checkIDToken ties the grant to this attempt. It leaves out the signature, as OpenID Connect allows for a token that
// came straight from the token endpoint. The ID token grants nothing: the API verifies the access token at each call.
func (s *ssoSignIn) checkIDToken(ctx context.Context, login sso.Login, raw, nonce string) error {
	id, err := oidc.NewVerifier(login.Issuer, nil, &oidc.Config{
		ClientID: login.ClientID, InsecureSkipSignatureCheck: true, SkipIssuerCheck: s.anyIssuer,
		SupportedSigningAlgs: []string{
			oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
		},
		Now: func() time.Time { return time.Now().Add(-idTokenSkew) },
	}).Verify(ctx, raw)
	switch {
	case err != nil:
		return refuse(http.StatusUnauthorized, "the provider's ID token is missing, expired, or not from this issuer for this client")
	case id.Nonce != nonce:
		return refuse(http.StatusUnauthorized, "the provider's ID token belongs to another sign-in; sign in again")
	}
	return nil
}

func (s *ssoSignIn) renew(r *http.Request, given renewal) (tokens, error) {
	if given.RefreshToken == "" {
		return tokens{}, refuse(http.StatusBadRequest, "refreshToken is needed")
	}
	_, client, err := s.discovered("")
	if err != nil {
		return tokens{}, err
	}
	return s.ask(r.Context(), func(ctx context.Context) (*oauth2.Token, error) {
		return client.TokenSource(ctx, &oauth2.Token{RefreshToken: given.RefreshToken}).Token()
	})
}

// ask makes one grant at the token endpoint.
func (s *ssoSignIn) ask(ctx context.Context, grant func(context.Context) (*oauth2.Token, error)) (tokens, error) {
	select {
	case s.calls <- struct{}{}:
		defer func() { <-s.calls }()
	default:
		return tokens{}, refuse(http.StatusTooManyRequests, "too many sign-ins are waiting for the SSO provider; try again")
	}
	granted, err := grant(oidc.ClientContext(ctx, s.client))
	if err != nil {
		return tokens{}, s.refusalFor(err)
	}
	idToken, _ := granted.Extra("id_token").(string)
	return tokens{granted.AccessToken, granted.RefreshToken, idToken, granted.ExpiresIn}, nil
}

// refusalFor passes on only the provider's error code, because the rest of a reply may quote the grant.
func (s *ssoSignIn) refusalFor(err error) error {
	reply, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		s.warning.Do(func() { s.logger.Warn("the SSO provider's token endpoint gave the console no token", "err", err) })
		return refuse(http.StatusBadGateway, "the SSO provider cannot be reached, or gives no token; try again")
	}
	if status := reply.Response.StatusCode; reply.ErrorCode == "" || status/100 != 4 || status == http.StatusTooManyRequests {
		return refuse(http.StatusBadGateway, "the SSO provider answers with status %d; try again", status)
	}
	return refuse(http.StatusUnauthorized, "the SSO provider refuses with %.60q", reply.ErrorCode)
}
