package node

import (
	"cmp"
	"context"
	"maps"
	"sync/atomic"

	"feedgate/auth"
	"feedgate/auth/authority"
	"feedgate/auth/basic"
	"feedgate/auth/bearer"
	"feedgate/auth/oauth"
	"feedgate/auth/password"
	"feedgate/auth/slowhash"
	"feedgate/auth/sso"
	"feedgate/auth/timebase"
	"feedgate/cluster"
	"feedgate/internal/httpserver"
	"feedgate/node/config"
	"feedgate/store/identity"
)

// authentication is every way in which a sender or an operator proves who it is, and what it may then do.
type authentication struct {
	config config.Config
	// view is the store's, with the users and keys of the settings.
	view       func() *identity.View
	ready      func() error // why view cannot be trusted yet, or nil
	proxies    *auth.Proxies
	pool       *slowhash.Pool
	authorizer *authority.Authorizer
	passwords  *password.Checker
	oauth      *oauth.Server // nil if it is off
	sso        *sso.Provider // nil if it is off
	bearer     *bearer.Router
	gate       *auth.Gate
	timebase   timebase.Credentials
	routes     routes // for logging in
}

// openAuthentication makes the schemes, and then the Gate from them and from others.
func (b *builder) openAuthentication(state replicated, others []auth.Scheme) (*authentication, error) {
	c := b.config
	settings, err := c.Schemes.Security.Users()
	if err != nil {
		return nil, err
	}
	a := &authentication{config: c, view: viewWith(state.store.View, settings), ready: state.ready, pool: c.Receive.Auth.NewPool()}
	a.authorizer = authority.New(authority.Options{Enforce: c.Receive.Authorization.Enforced(), View: a.view, OutsidePrefix: b.outsidePrefix()})
	a.passwords = password.New(a.pool, c.Receive.Auth.SlowHashTimeout.Std())
	if a.proxies, err = c.Receive.Auth.NewProxies(); err != nil {
		return nil, err
	}
	if a.oauth, err = b.openOAuth(state, a.view, a.passwords, a.proxies); err != nil {
		return nil, err
	}
	if a.sso, err = b.openSSO(a.view, a.oauth != nil); err != nil {
		return nil, err
	}
	var tokens auth.Scheme
	a.bearer, tokens = b.openBearer(a.view, a.oauth, a.sso)
	signatures, err := b.openTimeBase(state, a.view, a.proxies, a.bearer, b.authInfo(a.sso))
	if err != nil {
		return nil, err
	}

	schemes := []auth.Scheme{{Name: auth.SchemeBasic, Authenticator: basic.New(a.view, a.passwords)}}
	if signed, on := signatures.Scheme(); on {
		schemes = append(schemes, signed)
	}
	a.gate, err = auth.New(auth.Options{
		Config: c.Receive.Auth, View: state.store.View, Dir: c.Data().Auth(), Extra: append(append(schemes, tokens), others...),
		Pool: a.pool, Proxies: a.proxies, Logger: b.logger,
	})
	if err != nil {
		return nil, err
	}
	b.parts.add("authentication", a.gate.Run)
	b.parts.add("schemes", func(ctx context.Context) error { return a.watch(ctx, b.logger) })

	a.timebase, a.routes = timebase.Credentials{Server: signatures, Gate: a.gate}, routes{}
	if a.oauth != nil {
		maps.Copy(a.routes, a.oauth.Routes())
	}
	maps.Copy(a.routes, a.timebase.Routes())
	return a, nil
}

// listenerSettings are those of a listener for senders.
func (a *authentication) listenerSettings() httpserver.Config {
	c := a.config.Server
	c.Relays = a.proxies.MayRelay
	return c
}

func viewWith(view func() *identity.View, file *identity.File) func() *identity.View {
	if file == nil {
		return view
	}
	type pair struct{ without, with *identity.View }
	var latest atomic.Pointer[pair]
	return func() *identity.View {
		now, p := view(), latest.Load()
		if p == nil || p.without != now {
			p = &pair{now, now.With(file)}
			latest.Store(p)
		}
		return p.with
	}
}

// outsidePrefix is reserved even without a provider, so that turning SSO off hands its users' permissions to nobody.
func (b *builder) outsidePrefix() string {
	return b.config.Schemes.Security.OAuth2.Provider.UsernamePrefix
}

// openOAuth returns nil if the built-in OAuth2 server is off.
func (b *builder) openOAuth(state replicated, view func() *identity.View, passwords *password.Checker, proxies *auth.Proxies) (*oauth.Server, error) {
	c := b.config.Schemes.Security.OAuth2
	if c.Provider.Exclusive() || !b.config.Receive.Auth.Enabled(auth.SchemeOAuth2) {
		return nil, nil
	}
	cluster.Handle(state.cluster, callAwaitVersion, state.awaitVersion)
	return oauth.New(oauth.Options{
		Config: c.Server, View: view, Passwords: passwords, Records: state.store, Spread: state.spreadVersion,
		Client: proxies.Client, Ready: state.ready, Logger: b.logger,
	})
}

// openSSO returns nil if there is no provider.
func (b *builder) openSSO(view func() *identity.View, localLogins bool) (*sso.Provider, error) {
	c := b.config
	if c.Schemes.Issuer() == "" || !c.Receive.Auth.Enabled(auth.SchemeToken) {
		return nil, nil
	}
	provider, err := sso.New(sso.Options{
		Config: c.Schemes.Security.OAuth2.Provider, Issuer: c.Schemes.Issuer(), Skew: c.Receive.Authorization.ClockSkew.Std(), View: view,
		LocalLogins: localLogins, Logger: b.logger,
	})
	if err != nil {
		return nil, err
	}
	b.parts.add("SSO", provider.Run)
	return provider, nil
}

// openBearer returns the one router of tokens, and the same under the name of any of its schemes that is on.
func (b *builder) openBearer(view func() *identity.View, builtIn *oauth.Server, provider *sso.Provider) (*bearer.Router, auth.Scheme) {
	c, router, name := b.config.Receive, &bearer.Router{}, auth.SchemeJWT
	if c.Auth.Enabled(auth.SchemeJWT) {
		router.Hub = &bearer.Hub{View: view, Skew: c.Authorization.ClockSkew.Std(), OutsidePrefix: b.outsidePrefix()}
	}
	if builtIn != nil {
		router.BuiltIn, name = builtIn, auth.SchemeOAuth2
	}
	if provider != nil {
		router.SSO, router.SSOTakesAnyIssuer, name = provider, !b.config.Schemes.Security.OAuth2.Provider.ValidateIssuer, auth.SchemeToken
	}
	return router, auth.Scheme{Name: name, Authenticator: router}
}

func (b *builder) openTimeBase(state replicated, view func() *identity.View, proxies *auth.Proxies, tokens *bearer.Router,
	info timebase.AuthInfo,
) (*timebase.Server, error) {
	c := b.config
	server, err := timebase.New(timebase.Options{
		Sessions: c.Schemes.Security.APIKeys.Sessions, Enabled: c.Receive.Auth.Enabled, View: view,
		Node: state.cluster.ID(), Ask: state.askSessionHome, Client: proxies.Client, Token: tokens.Verify, Ready: state.ready, Info: info,
	})
	if err != nil {
		return nil, err
	}
	cluster.Handle(state.cluster, callSession, server.Answer)
	b.parts.add("sessions", server.Run)
	return server, nil
}

func (b *builder) authInfo(provider *sso.Provider) timebase.AuthInfo {
	c := b.config.Schemes.Security.OAuth2
	p := c.Provider
	if provider != nil {
		return timebase.AuthInfo{
			ProviderType: sso.TypeSSO, Name: p.Name, ClientID: p.ClientID, Audience: p.Audience,
			ConfigURL: provider.ConfigURL(), JWKSURL: p.JWKSURL, LogoutURL: p.LogoutURL,
		}
	}
	return timebase.AuthInfo{
		ProviderType: sso.TypeBuiltIn, Name: p.Name, ClientID: cmp.Or(p.ClientID, c.Server.Client.ClientID),
		OAuthServer: p.OAuthServer, TokenEndpoint: cmp.Or(p.GetTokenEndpoint, oauth.TokenPath),
	}
}
