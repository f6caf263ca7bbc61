package node

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"sync/atomic"

	"feedgate/cluster"
	"feedgate/receive/auth"
	"feedgate/receive/auth/authority"
	"feedgate/receive/auth/basic"
	"feedgate/receive/auth/bearer"
	"feedgate/receive/auth/password"
	"feedgate/receive/auth/sso"
	"feedgate/receive/oauth"
	"feedgate/receive/timebase"
	"feedgate/store/identity"
)

type schemes struct {
	// view is the store's, with the users and keys of the settings.
	view       func() *identity.View
	authorizer *authority.Authorizer
	passwords  *password.Checker
	bearer     *bearer.Router
	timebase   *timebase.Server
	oauth      *oauth.Server // nil if it is off
	sso        *sso.Provider // nil if it is off
}

// openSchemes adds the other ways to authenticate, their routes, and the authorizer.
func (n *node) openSchemes() error {
	c, s := n.config, &n.schemes
	settings, err := c.Schemes.Security.Users()
	if err != nil {
		return err
	}
	s.view, s.bearer = viewWith(n.store.View, settings), &bearer.Router{}
	s.authorizer = authority.New(authority.Options{Enforce: c.Receive.Authorization.Enforced(), View: s.view, OutsidePrefix: n.outsidePrefix()})
	n.authorize = s.authorizer.Item
	s.passwords = password.New(n.pool, c.Receive.Auth.SlowHashTimeout.Std())
	n.extra = append(n.extra, auth.Scheme{Name: auth.SchemeBasic, Authenticator: basic.New(s.view, s.passwords)})
	for _, open := range []func() error{n.openOAuth, n.openSSO, n.openTimeBase} {
		if err := open(); err != nil {
			return err
		}
	}
	n.openBearer()
	n.parts.add("schemes", n.watchSchemes)
	return nil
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
func (n *node) outsidePrefix() string {
	return n.config.Schemes.Security.OAuth2.Provider.UsernamePrefix
}

func (n *node) openOAuth() (err error) {
	c, s := n.config.Schemes.Security.OAuth2, &n.schemes
	if c.Provider.Exclusive() || !n.config.Receive.Auth.Enabled(auth.SchemeOAuth2) {
		return nil
	}
	cluster.Handle(n.cluster, callAwaitVersion, n.awaitVersion)
	s.oauth, err = oauth.New(oauth.Options{
		Config: c.Server, View: s.view, Passwords: s.passwords, Records: n.store, Spread: n.spreadVersion,
		Client: laterGate{n}.Client, Ready: n.cluster.Ready, Logger: n.logger,
	})
	if err != nil {
		return err
	}
	s.bearer.BuiltIn = s.oauth
	maps.Copy(n.routes, s.oauth.Routes())
	return nil
}

func (n *node) openSSO() (err error) {
	c, s := n.config, &n.schemes
	if c.Schemes.Issuer() == "" || !c.Receive.Auth.Enabled(auth.SchemeToken) {
		return nil
	}
	provider := c.Schemes.Security.OAuth2.Provider
	s.sso, err = sso.New(sso.Options{
		Config: provider, Issuer: c.Schemes.Issuer(), Skew: c.Receive.Authorization.ClockSkew.Std(), View: s.view,
		LocalLogins: s.oauth != nil, Logger: n.logger,
	})
	if err != nil {
		return err
	}
	s.bearer.SSO, s.bearer.SSOTakesAnyIssuer = s.sso, !provider.ValidateIssuer
	n.parts.add("SSO", s.sso.Run)
	return nil
}

// openBearer gives the Gate the one router, under the name of any of its schemes that is on.
func (n *node) openBearer() {
	c, s, name := n.config.Receive, &n.schemes, auth.SchemeJWT
	if c.Auth.Enabled(auth.SchemeJWT) {
		s.bearer.Hub = &bearer.Hub{View: s.view, Skew: c.Authorization.ClockSkew.Std(), OutsidePrefix: n.outsidePrefix()}
	}
	if s.sso != nil {
		name = auth.SchemeToken
	} else if s.oauth != nil {
		name = auth.SchemeOAuth2
	}
	n.extra = append(n.extra, auth.Scheme{Name: name, Authenticator: s.bearer})
}

func (n *node) openTimeBase() (err error) {
	c, s := n.config, &n.schemes
	s.timebase, err = timebase.New(timebase.Options{
		Sessions: c.Schemes.Security.APIKeys.Sessions, Enabled: c.Receive.Auth.Enabled, View: s.view,
		Node: n.cluster.ID(), Ask: n.askSessionHome, Gate: laterGate{n}, Token: s.bearer.Verify, Ready: n.cluster.Ready, Info: n.authInfo(),
	})
	if err != nil {
		return err
	}
	cluster.Handle(n.cluster, callSession, s.timebase.Answer)
	if scheme, on := s.timebase.Scheme(); on {
		n.extra = append(n.extra, scheme)
	}
	maps.Copy(n.routes, s.timebase.Routes())
	n.parts.add("sessions", s.timebase.Run)
	return nil
}

func (n *node) authInfo() timebase.AuthInfo {
	c := n.config.Schemes.Security.OAuth2
	p := c.Provider
	if n.schemes.sso != nil {
		return timebase.AuthInfo{
			ProviderType: sso.TypeSSO, Name: p.Name, ClientID: p.ClientID, Audience: p.Audience,
			ConfigURL: n.schemes.sso.ConfigURL(), JWKSURL: p.JWKSURL, LogoutURL: p.LogoutURL,
		}
	}
	return timebase.AuthInfo{
		ProviderType: sso.TypeBuiltIn, Name: p.Name, ClientID: cmp.Or(p.ClientID, c.Server.Client.ClientID),
		OAuthServer: p.OAuthServer, TokenEndpoint: cmp.Or(p.GetTokenEndpoint, oauth.TokenPath),
	}
}

// laterGate stands for the Gate, which is made from the schemes and so after them.
type laterGate struct{ n *node }

func (g laterGate) Authenticate(r *http.Request, owner string) (*auth.Principal, *auth.Request, error) {
	return g.n.gate.Authenticate(r, owner)
}

func (g laterGate) Client(r *http.Request) netip.Addr { return g.n.gate.Client(r) }
