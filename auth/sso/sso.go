// Package sso verifies the access tokens of an OpenID Connect provider. It is Stroom's TOKEN type.
//
// The provider is only ever called in the background. While it is down, tokens under the keys last fetched go on
// working, and the others get 503.
package sso

import (
	"cmp"
	"context"
	"crypto"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"feedgate/auth"
	"feedgate/auth/bearer"
	"feedgate/store/identity"
)

const maxStrangers = 4096

// Options are what a Provider needs.
type Options struct {
	Config Config
	Issuer string
	Skew   time.Duration
	View   func() *identity.View
	// LocalLogins is true if a TimeBase user with a password can log in with it, and so is not an SSO user's record.
	LocalLogins bool
	Logger      *slog.Logger
}

// Provider is safe for concurrent use. It knows no keys until Run has fetched them.
type Provider struct {
	options Options
	config  Config
	client  *http.Client
	known   atomic.Pointer[snapshot]
	wanted  chan struct{} // asks Run to fetch now
	names   *names
	warning rate.Sometimes

	seed      maphash.Seed
	strangers *otter.Cache[uint64, time.Time] // when each unknown key id was first seen
}

// New returns a Provider without calling it.
func New(o Options) (*Provider, error) {
	if err := o.Config.Validate(o.Issuer); err != nil {
		return nil, err
	}
	p := &Provider{
		options: o, config: o.Config, client: &http.Client{CheckRedirect: sameOrigin}, wanted: make(chan struct{}, 1),
		names: newNames(), warning: rate.Sometimes{Interval: time.Minute},
		seed: maphash.MakeSeed(), strangers: otter.Must(&otter.Options[uint64, time.Time]{MaximumSize: maxStrangers}),
	}
	p.known.Store(&snapshot{replaced: make(chan struct{})})
	return p, nil
}

// Owns reports whether a token says that it comes from the provider.
func (p *Provider) Owns(t *bearer.Token) bool {
	issuer := strings.TrimSuffix(t.Text("iss"), "/")
	return issuer != "" &&
		(issuer == strings.TrimSuffix(p.options.Issuer, "/") || issuer == strings.TrimSuffix(p.known.Load().document.IssuerURL, "/"))
}

// Verify judges an access token. The error is an *auth.Refusal.
func (p *Provider) Verify(ctx context.Context, t *bearer.Token) (*auth.Principal, error) {
	keys, err := p.keysFor(ctx, t)
	if err != nil {
		return nil, err
	}
	verified, err := oidc.NewVerifier(p.options.Issuer, &oidc.StaticKeySet{PublicKeys: keys}, &oidc.Config{
		SupportedSigningAlgs: []string{t.Algorithm}, SkipIssuerCheck: !p.config.ValidateIssuer,
		SkipClientIDCheck: true, SkipExpiryCheck: true, // checked below, with clockSkew and a cause each
	}).Verify(ctx, t.Raw)
	if err != nil {
		if t.KeyID == "" {
			p.want() // the provider may have changed a key that has no id
		}
		return nil, auth.BadToken("the token's signature or issuer is not the SSO provider's")
	}
	if err := p.checkPurpose(t, verified.Audience); err != nil {
		return nil, err
	}
	expiry, err := t.Lifetime(time.Now(), p.options.Skew)
	if err != nil {
		return nil, err
	}
	name, err := p.nameOf(ctx, t, expiry)
	if err != nil {
		return nil, err
	}
	return p.principal(t, name, expiry, keys), nil
}

// keysFor refuses a key as unknown only after a fetch that began since the key was first seen.
func (p *Provider) keysFor(ctx context.Context, t *bearer.Token) ([]crypto.PublicKey, error) {
	if t.Algorithm == "none" || strings.HasPrefix(t.Algorithm, "HS") {
		return nil, auth.BadToken("an SSO token must be signed with a public-key algorithm")
	}
	var firstSeen time.Time
	for waits := 0; ; waits++ {
		known := p.known.Load()
		if keys := known.keysFor(t.KeyID, t.Algorithm); len(keys) > 0 {
			return keys, nil
		}
		if waits == 0 {
			firstSeen, _ = p.strangers.SetIfAbsent(maphash.String(p.seed, t.KeyID), time.Now())
			p.want()
		}
		switch asked := known.asked.After(firstSeen); {
		case asked && known.fault == nil:
			return nil, auth.BadToken("the token is signed by a key that the SSO provider does not publish")
		case known.fault != nil && (asked || !bearer.MayWait(ctx)):
			return nil, later("the SSO provider cannot be reached for the token's key")
		case !p.await(ctx, known.replaced):
			return nil, later("the SSO provider is being asked for the token's key")
		}
	}
}

func (p *Provider) want() {
	select {
	case p.wanted <- struct{}{}:
	default:
	}
}

// await reports whether done was closed within the time that the caller may wait.
func (p *Provider) await(ctx context.Context, done <-chan struct{}) bool {
	limit := p.config.SenderWait.Std()
	if bearer.MayWait(ctx) {
		limit = fetchTimeout
	}
	select {
	case <-done:
		return true
	default:
	}
	select {
	case <-done:
		return true
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return false
}

func later(reason string) error {
	return auth.Later(http.StatusServiceUnavailable, fetchPause, "%s; send again", reason)
}

// checkPurpose refuses what the provider has signed for another use: its other kinds of token, and other audiences.
func (p *Provider) checkPurpose(t *bearer.Token, audiences []string) error {
	kind := strings.ToLower(cmp.Or(t.Text("token_use"), t.Text("typ")))
	switch c := p.config; {
	case slices.Contains([]string{"id", "refresh", "offline", "logout"}, kind) || t.Has("at_hash") || t.Has("c_hash") || t.Has("events"):
		return auth.BadToken("this is an ID, refresh or logout token; send the access token")
	case !t.Has("exp"):
		return auth.BadToken("the token has no exp")
	case c.Audience != "" && !slices.Contains(audiences, c.Audience):
		return auth.BadToken("the token's aud lacks %q", c.Audience)
	case c.ValidateClientID && cmp.Or(t.Text("azp"), t.Text("client_id"), t.Text("cid")) != c.ClientID:
		return auth.BadToken("the token was not issued to the client %q", c.ClientID)
	}
	return nil
}

func (p *Provider) nameOf(ctx context.Context, t *bearer.Token, expiry time.Time) (name string, err error) {
	claim := cmp.Or(p.config.UsernameClaim, "sub")
	if name = t.Text(claim); p.config.UserInfo.Enable && (name == "" || p.config.UsernameClaim == "") {
		if name, err = p.nameFromUserInfo(ctx, t, expiry); err != nil {
			return "", err
		}
	}
	if err := identity.CheckUser(name); err != nil {
		return "", auth.BadToken("the token's %s cannot be used: %v", claim, err)
	}
	return name, nil
}

func (p *Provider) principal(t *bearer.Token, name string, expiry time.Time, keys []crypto.PublicKey) *auth.Principal {
	authorities := p.authorities(t, name)
	current := func() bool {
		return auth.Covers(p.authorities(t, name), authorities) &&
			slices.ContainsFunc(p.known.Load().keysFor(t.KeyID, t.Algorithm), func(published crypto.PublicKey) bool {
				return slices.ContainsFunc(keys, func(key crypto.PublicKey) bool { return bearer.SameKey(key, published) })
			})
	}
	return &auth.Principal{
		Scheme: auth.SchemeToken, User: p.config.UsernamePrefix + name, Source: p.options.Issuer,
		Terms: &auth.Terms{Limited: true, Authorities: authorities, Expiry: expiry, Current: current},
	}
}

func (p *Provider) authorities(t *bearer.Token, name string) []string {
	held, view := slices.Clone(p.config.DefaultAuthorities), p.options.View()
	if p.config.PermissionsClaim != "" {
		held = append(held, t.List(p.config.PermissionsClaim)...)
	}
	groups := t.List(p.config.GroupsClaim)
	for _, group := range p.config.Groups {
		if slices.Contains(groups, group.Name) {
			held = append(held, group.Authorities...)
		}
	}
	records := []string{p.config.UsernamePrefix + name}
	if !strings.HasPrefix(name, p.config.UsernamePrefix) { // or "sso:amy" at the provider would have amy's record
		records = append(records, name)
	}
	for _, record := range records {
		if user := view.User(record); user != nil && (user.Password == nil || !p.options.LocalLogins) {
			held = append(held, user.Authorities...)
		}
	}
	return identity.Union(held, nil)
}

// Login is what a login page needs for the authorization-code flow.
type Login struct {
	Name, ClientID, Audience, Issuer                                    string
	AuthorizationEndpoint, TokenEndpoint, EndSessionEndpoint, LogoutURL string
}

// Login answers from memory. Until the provider has been discovered it has only the settings, and a 503 *auth.Refusal.
func (p *Provider) Login() (Login, error) {
	c, d := p.config, p.known.Load().document
	login := Login{c.Name, c.ClientID, c.Audience, p.options.Issuer, d.AuthURL, d.TokenURL, d.EndSessionURL, c.LogoutURL}
	if d.JWKSURL == "" {
		p.want()
		return login, later("the SSO provider has not been reached yet")
	}
	return login, nil
}

// Warnings says what is amiss with the provider or its settings.
func (p *Provider) Warnings() (warnings []string) {
	if known := p.known.Load(); known.fault != nil {
		warnings = append(warnings, fmt.Sprintf("the SSO provider's keys cannot be fetched: %v", known.fault))
	}
	warnings = append(warnings, p.config.nameWarnings()...)
	if p.config.Audience == "" && !p.config.ValidateClientID {
		warnings = append(warnings, "SSO tokens meant for any other application are accepted; set security.oauth2.provider.audience or validateClientId")
	}
	if inTheClear(p.ConfigURL()) {
		warnings = append(warnings, "the SSO provider's keys are fetched without TLS; use an https:// "+IssuerSetting)
	}
	return warnings
}
