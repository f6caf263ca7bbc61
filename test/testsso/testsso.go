// Package testsso runs zitadel/oidc's OpenID Connect provider on loopback, for tests.
package testsso

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"
)

// Audience is in every token.
const Audience = "feedgate-api"

// Provider grants JWT access tokens to any client, whose id becomes the subject. A scope becomes a group, and the
// scope "expired" gives a token that has.
type Provider struct {
	URL, TokenURL string
	// Down makes every request fail. Calls counts them all.
	Down  atomic.Bool
	Calls atomic.Int64

	key atomic.Pointer[signingKey]
}

// Start returns a provider that stops with the test.
func Start(t testing.TB) *Provider {
	server := httptest.NewUnstartedServer(nil)
	p := &Provider{URL: "http://" + server.Listener.Addr().String()}
	p.TokenURL = p.URL + "/oauth/token"
	p.Rotate(t)
	backend := backend{storage.NewStorage(storage.NewUserStore(p.URL)), p}
	handler, err := op.NewProvider(&op.Config{CryptoKey: [32]byte{1}, CryptoKeyId: "test"}, backend, op.StaticIssuer(p.URL), op.WithAllowInsecure())
	if err != nil {
		t.Fatal(err)
	}
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.Calls.Add(1); p.Down.Load() {
			http.Error(w, "down", http.StatusBadGateway)
			return
		}
		handler.ServeHTTP(w, r)
	})
	server.Start()
	t.Cleanup(server.Close)
	return p
}

// Rotate replaces the signing key, and withdraws the old one.
func (p *Provider) Rotate(t testing.TB) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	p.key.Store(&signingKey{rand.Text(), key})
}

// Key returns the signing key and its id, for making tokens that the provider would not.
func (p *Provider) Key() (string, *rsa.PrivateKey) { k := p.key.Load(); return k.id, k.private }

// Token gets an access token by the client-credentials grant.
func (p *Provider) Token(t testing.TB, subject string, scopes ...string) string {
	t.Helper()
	// oauth2's client would choke on the expires_in of a token that has expired.
	reply, err := http.PostForm(p.TokenURL, url.Values{
		"grant_type": {"client_credentials"}, "client_id": {subject}, "client_secret": {"any"}, "scope": {strings.Join(scopes, " ")},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	var token struct {
		AccessToken string `json:"access_token"`
	}
	if err := json.NewDecoder(reply.Body).Decode(&token); err != nil || token.AccessToken == "" {
		t.Fatalf("the provider answers %s: %v", reply.Status, err)
	}
	return token.AccessToken
}

type signingKey struct {
	id      string
	private *rsa.PrivateKey
}

func (k *signingKey) ID() string                                  { return k.id }
func (k *signingKey) Key() any                                    { return k.private }
func (k *signingKey) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.RS256 }

type publicKey struct{ *signingKey }

func (k publicKey) Key() any                           { return &k.private.PublicKey }
func (k publicKey) Use() string                        { return "sig" }
func (k publicKey) Algorithm() jose.SignatureAlgorithm { return jose.RS256 }

type client struct {
	op.Client
	id string
}

func (c client) GetID() string                       { return c.id }
func (c client) AccessTokenType() op.AccessTokenType { return op.AccessTokenTypeJWT }
func (c client) GrantTypes() []oidc.GrantType {
	return []oidc.GrantType{oidc.GrantTypeClientCredentials}
}

// backend is the library's in-memory storage, with keys that change and clients that get JWTs.
type backend struct {
	*storage.Storage
	provider *Provider
}

func (b backend) SigningKey(context.Context) (op.SigningKey, error) {
	return b.provider.key.Load(), nil
}

func (b backend) KeySet(context.Context) ([]op.Key, error) {
	return []op.Key{publicKey{b.provider.key.Load()}}, nil
}

func (b backend) ClientCredentials(_ context.Context, id, _ string) (op.Client, error) {
	return client{storage.WebClient(id, ""), id}, nil
}

func (b backend) ClientCredentialsTokenRequest(_ context.Context, id string, scopes []string) (op.TokenRequest, error) {
	return &oidc.JWTTokenRequest{Subject: id, Audience: []string{Audience}, Scopes: scopes}, nil
}

func (b backend) CreateAccessToken(_ context.Context, request op.TokenRequest) (string, time.Time, error) {
	if scopes := request.GetScopes(); len(scopes) > 0 && scopes[0] == "expired" {
		return rand.Text(), time.Now().Add(-time.Hour), nil
	}
	return rand.Text(), time.Now().Add(time.Hour), nil
}

func (b backend) GetPrivateClaimsFromScopes(_ context.Context, _, _ string, scopes []string) (map[string]any, error) {
	return map[string]any{"groups": scopes}, nil
}

func (b backend) SetUserinfoFromToken(_ context.Context, info *oidc.UserInfo, _, subject, _ string) error {
	info.Subject, info.Name = subject, "Name of "+subject
	return nil
}
