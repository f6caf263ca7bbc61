package outbound

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	tokenWait = 10 * time.Second
	// askAgainAfter spares a provider that fails, and one whose tokens are refused.
	askAgainAfter = 2 * time.Second
	leastMargin   = 10 * time.Second
	// unknownLife is assumed of a token that states none.
	unknownLife = time.Minute
)

// OpenID is the client that this node is to an OpenID Connect provider.
type OpenID struct {
	ProviderType     string   `yaml:"identityProviderType" help:"NO_IDP turns this section off. EXTERNAL_IDP, or nothing, leaves it on once clientId is set."`
	ConfigurationURL string   `yaml:"openIdConfigurationEndpoint" help:"The provider's discovery document, which names its token endpoint."`
	TokenURL         string   `yaml:"tokenEndpoint" help:"The token endpoint, if there is no discovery document."`
	ClientID         string   `yaml:"clientId" help:"The client that the provider knows this cluster as."`
	ClientSecret     string   `yaml:"clientSecret" secret:"true" help:"Its secret."`
	Scopes           []string `yaml:"clientCredentialsScopes" help:"The scopes to ask for."`
	FormTokenRequest bool     `yaml:"formTokenRequest" help:"Ask with a form. false sends the same fields as JSON."`
	Config           `yaml:",inline"`
}

// DefaultOpenID is off.
func DefaultOpenID() OpenID { return OpenID{Scopes: []string{"openid"}, FormTokenRequest: true} }

// On reports whether tokens can be had.
func (c OpenID) On() bool { return c.ClientID != "" && !strings.EqualFold(c.ProviderType, "NO_IDP") }

// Validate returns an error that begins with the name of the setting.
func (c OpenID) Validate() error {
	switch kind := strings.ToUpper(c.ProviderType); {
	case kind != "" && kind != "NO_IDP" && kind != "EXTERNAL_IDP":
		return errors.New("identityProviderType must be NO_IDP or EXTERNAL_IDP")
	case c.ClientID == "" && kind != "NO_IDP" && c.TokenURL+c.ConfigurationURL+c.ClientSecret != "":
		return errors.New("clientId must be set")
	case c.On() && !IsWebURL(cmp.Or(c.TokenURL, c.ConfigurationURL)):
		return errors.New("tokenEndpoint or openIdConfigurationEndpoint must be an http or https URL, without a password")
	}
	return c.Config.Validate()
}

// Tokens gets access tokens by the client credentials grant, and keeps one. It is safe for concurrent use.
type Tokens struct {
	config OpenID
	client *http.Client
	now    func() time.Time
	held   atomic.Pointer[token]

	turn    chan struct{} // a lock for the rest, which a caller can give up waiting for
	askedAt time.Time
	failure error
}

type token struct {
	text            string
	renewAt, endsAt time.Time
}

// NewTokens returns nil if c is off. It contacts nobody.
func NewTokens(c OpenID, now func() time.Time, logger *slog.Logger) (*Tokens, error) {
	if !c.On() {
		return nil, nil
	}
	transport, err := NewTransport(c.Config, tokenWait, logger)
	t := &Tokens{config: c, now: now, turn: make(chan struct{}, 1), client: &http.Client{
		Transport: asStroomAsks{c, transport}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	t.held.Store(new(token))
	return t, err
}

// Get returns a token that has not expired. One that is near its end is used while the next is fetched, and if no other
// can be had.
func (t *Tokens) Get(ctx context.Context) (string, error) {
	switch held, now := t.held.Load(), t.now(); {
	case now.Before(held.renewAt):
		return held.text, nil
	case now.Before(held.endsAt) && !held.renewAt.IsZero():
		select {
		case t.turn <- struct{}{}:
			go func() {
				t.renew(context.WithoutCancel(ctx))
				<-t.turn
			}()
		default:
		}
		return held.text, nil
	}
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-ctx.Done():
		return "", fmt.Errorf("waiting for an OpenID token: %w", ctx.Err())
	}
	t.renew(ctx)
	if held := t.held.Load(); t.now().Before(held.endsAt) {
		return held.text, nil
	}
	return "", fmt.Errorf("no OpenID token could be had: %w", cmp.Or(t.failure, errors.New("the provider's has expired; check the clocks")))
}

// renew needs the turn.
func (t *Tokens) renew(ctx context.Context) {
	if now := t.now(); !now.Before(t.held.Load().renewAt) && now.Sub(t.askedAt).Abs() >= askAgainAfter {
		var fresh *token
		if fresh, t.failure = t.fetch(ctx); t.failure == nil {
			t.held.Store(fresh)
		}
		t.askedAt = t.now()
	}
}

// Refused has the next call ask for another token, if text is the one that is held.
func (t *Tokens) Refused(text string) {
	if held := t.held.Load(); held.text == text {
		t.held.CompareAndSwap(held, &token{text: text, endsAt: held.endsAt})
	}
}

func (t *Tokens) fetch(ctx context.Context) (*token, error) {
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, oauth2.HTTPClient, t.client), tokenWait)
	defer cancel()
	c := t.config
	endpoint, err := t.endpoint(ctx)
	if err != nil {
		return nil, err
	}
	grant := clientcredentials.Config{ClientID: c.ClientID, ClientSecret: c.ClientSecret, TokenURL: endpoint, Scopes: c.Scopes, AuthStyle: oauth2.AuthStyleInParams}
	given, err := grant.Token(ctx)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // its text has the whole reply, which may repeat the secret
		return nil, fmt.Errorf("the provider answers %d %.40q; check clientId and clientSecret", refusal.Response.StatusCode, refusal.ErrorCode)
	} else if err != nil {
		return nil, err
	} else if !httpguts.ValidHeaderFieldValue(given.AccessToken) {
		return nil, errors.New("the provider's token is not one line of text")
	}
	now, life := t.now(), unknownLife
	var claims jwt.RegisteredClaims
	if _, _, err := jwt.NewParser().ParseUnverified(given.AccessToken, &claims); err == nil && claims.ExpiresAt != nil {
		life = claims.ExpiresAt.Sub(now)
	} else if !given.Expiry.IsZero() {
		life = time.Until(given.Expiry)
	}
	return &token{given.AccessToken, now.Add(life - max(life/10, leastMargin)), now.Add(life)}, nil
}

func (t *Tokens) endpoint(ctx context.Context) (string, error) {
	if t.config.TokenURL != "" {
		return t.config.TokenURL, nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, t.config.ConfigurationURL, nil)
	if err != nil {
		return "", err
	}
	response, err := t.client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var found struct {
		TokenURL string `json:"token_endpoint"`
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&found) // judged by what it gave
	if !IsWebURL(found.TokenURL) || request.URL.Scheme == "https" && !strings.HasPrefix(found.TokenURL, "https:") {
		return "", fmt.Errorf("openIdConfigurationEndpoint answers %d, without a token_endpoint that is as secure as itself", response.StatusCode)
	}
	return found.TokenURL, nil
}

// asStroomAsks makes a token request look like Stroom-Proxy's, which a site's provider is known to take: the secret is
// in both the body and the header, and the body may be JSON.
type asStroomAsks struct {
	config OpenID
	next   http.RoundTripper
}

func (a asStroomAsks) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodPost {
		return a.next.RoundTrip(r)
	}
	if r = r.Clone(r.Context()); a.config.ClientSecret != "" {
		r.SetBasicAuth(a.config.ClientID, a.config.ClientSecret)
	}
	if !a.config.FormTokenRequest {
		form, _ := io.ReadAll(r.Body) // the library has made it, in memory
		values, _ := url.ParseQuery(string(form))
		fields := map[string]string{}
		for name := range values {
			fields[name] = values.Get(name)
		}
		body, _ := json.Marshal(fields)
		r.Body, r.GetBody, r.ContentLength = io.NopCloser(bytes.NewReader(body)), nil, int64(len(body))
		r.Header.Set("Content-Type", "application/json")
	}
	return a.next.RoundTrip(r)
}
