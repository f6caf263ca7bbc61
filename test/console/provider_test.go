//go:build browser

package console_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/op"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

const clientID = "console"

// provider is zitadel/oidc's, with one public client, which must use PKCE, and a user who is always logged in.
// It takes each refresh token once.
type provider struct {
	*storage.Storage
	url, redirectURI string

	renewals, logouts    atomic.Int64
	refuseRenewals, down atomic.Bool
	// onAuthorize may change an authorization request, or answer it and return true.
	onAuthorize atomic.Pointer[func(http.ResponseWriter, *http.Request, url.Values) bool]
}

// startWithProvider returns a node that signs its operators in at a provider, once it has discovered that.
func startWithProvider(t *testing.T) (*localcluster.Node, *provider) {
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	p := &provider{url: "http://" + server.Listener.Addr().String()}
	cluster := testnode.New(t, 1, p.settings())
	n := cluster.Nodes[0]
	p.redirectURI, server.Config.Handler = address(n), p.handler(t)
	server.Start()
	testnode.Must(t, cluster.Start(testnode.Context(t)))
	testutil.Until(t, "the node has discovered the provider", func() bool {
		return localcluster.Do(t.Context(), http.MethodPost, address(n)+"console/sso/start", "{}").Status == http.StatusOK
	})
	return n, p
}

func (p *provider) handler(t *testing.T) http.HandlerFunc {
	users := storage.NewUserStore(p.url)
	p.Storage = storage.NewStorage(users)
	library, err := op.NewProvider(&op.Config{CryptoKey: [32]byte{1}, CryptoKeyId: "test", CodeMethodS256: true, GrantTypeRefreshToken: true},
		p, op.StaticIssuer(p.url), op.WithAllowInsecure())
	testnode.Must(t, err)
	return func(w http.ResponseWriter, r *http.Request) {
		query, hook := r.URL.Query(), p.onAuthorize.Load()
		switch {
		case p.down.Load():
			http.Error(w, "down", http.StatusBadGateway)
		case strings.HasPrefix(r.URL.Path, "/login/"):
			id, user := query.Get("authRequestID"), users.GetUserByID("id1")
			if err := p.CheckUsernamePassword(user.Username, user.Password, id); err != nil {
				t.Error(err)
			}
			http.Redirect(w, r, "/authorize/callback?id="+id, http.StatusFound)
		case r.URL.Path == "/authorize" && hook != nil && (*hook)(w, r, query):
		default:
			r.URL.RawQuery = query.Encode()
			library.ServeHTTP(w, r)
		}
	}
}

// settings make the provider's user an administrator.
func (p *provider) settings() string {
	return fmt.Sprintf(`
spring: {security: {oauth2: {resourceserver: {jwt: {issuer-uri: %q}}}}}
security:
  oauth2:
    provider: {providerType: SSO, name: Example, clientId: %s, audience: %[2]s, defaultAuthorities: [FEEDGATE_ADMIN]}
`, p.url, clientID)
}

type publicClient struct{ op.Client }

func (publicClient) AccessTokenType() op.AccessTokenType { return op.AccessTokenTypeJWT }
func (c publicClient) PostLogoutRedirectURIs() []string  { return c.RedirectURIs() }

func (p *provider) GetClientByClientID(_ context.Context, id string) (op.Client, error) {
	if id != clientID {
		return nil, errors.New("no such client")
	}
	return publicClient{storage.NativeClient(id, p.redirectURI)}, nil
}

func (p *provider) TokenRequestByRefreshToken(ctx context.Context, token string) (op.RefreshTokenRequest, error) {
	if p.renewals.Add(1); p.refuseRenewals.Load() {
		return nil, errors.New("the user has left")
	}
	return p.Storage.TokenRequestByRefreshToken(ctx, token)
}

func (p *provider) TerminateSession(ctx context.Context, user, client string) error {
	if user == "id1" {
		p.logouts.Add(1)
	}
	return p.Storage.TerminateSession(ctx, user, client)
}
