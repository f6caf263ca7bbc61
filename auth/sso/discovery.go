package sso

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"feedgate/store/identity"
)

const (
	fetchTimeout  = 10 * time.Second
	maxReplyBytes = 1 << 20
	maxKeys       = 64
	// fetchPause is the least time between fetches, however many unknown keys are presented.
	fetchPause = time.Second
	retryPause = 5 * time.Second
)

// document is what is used of the discovery document.
type document struct {
	oidc.ProviderConfig
	EndSessionURL string `json:"end_session_endpoint"`
}

// snapshot is what the last fetch left known of the provider. A failed fetch keeps what was known before.
type snapshot struct {
	document document
	keys     []jose.JSONWebKey
	asked    time.Time // when the fetch began
	fault    error
	replaced chan struct{} // closed when there is a newer snapshot
}

// keysFor returns the keys that may have signed a token with this header.
func (s *snapshot) keysFor(id, algorithm string) (keys []crypto.PublicKey) {
	for _, key := range s.keys {
		if (id == "" || key.KeyID == "" || key.KeyID == id) && cmp.Or(key.Algorithm, algorithm) == algorithm &&
			slices.Contains(identity.SigningAlgorithms(key.Key), algorithm) {
			keys = append(keys, key.Key)
		}
	}
	return keys
}

// Run keeps the provider's keys fresh until ctx ends. oidc.RemoteKeySet would fetch on the sender's time, at every
// bad signature, and otherwise never notice a withdrawn key.
func (p *Provider) Run(ctx context.Context) error {
	defer p.names.stop()
	for {
		pause := p.config.KeyRefresh.Std()
		if !p.refresh(ctx) {
			pause = min(pause, retryPause)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(fetchPause):
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause - fetchPause):
		case <-p.wanted:
		}
	}
}

func (p *Provider) refresh(ctx context.Context) bool {
	old := p.known.Load()
	next := &snapshot{document: old.document, keys: old.keys, asked: time.Now(), replaced: make(chan struct{})}
	if found, keys, err := p.discover(ctx); err != nil {
		next.fault = err
	} else {
		next.document, next.keys = found, keys
	}
	p.known.Store(next)
	close(old.replaced)
	return next.fault == nil
}

func (p *Provider) discover(ctx context.Context) (found document, keys []jose.JSONWebKey, err error) {
	if err := p.fetch(ctx, p.ConfigURL(), "", &found); err != nil {
		return found, nil, err
	}
	if p.config.ValidateIssuer && found.IssuerURL != p.options.Issuer {
		return found, nil, fmt.Errorf("the provider calls itself %.200q; set %s to exactly that", found.IssuerURL, IssuerSetting)
	}
	found.JWKSURL, found.UserInfoURL = cmp.Or(p.config.JWKSURL, found.JWKSURL), cmp.Or(p.config.UserInfo.UserInfoURL, found.UserInfoURL)
	for _, endpoint := range []string{found.JWKSURL, found.UserInfoURL, found.AuthURL, found.TokenURL, found.EndSessionURL} {
		if endpoint != "" && (!isWebURL(endpoint) || inTheClear(endpoint) && !inTheClear(p.ConfigURL())) {
			return found, nil, fmt.Errorf("the provider's endpoint %.200q is not an https:// URL", endpoint)
		}
	}
	var set struct{ Keys []json.RawMessage }
	if err := p.fetch(ctx, found.JWKSURL, "", &set); err != nil {
		return found, nil, err
	}
	for _, text := range set.Keys {
		// A key of a type that is not known here must not hide the others.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" && len(keys) < maxKeys {
			keys = append(keys, key)
		}
	}
	return found, keys, nil
}

// ConfigURL returns the address of the discovery document.
func (p *Provider) ConfigURL() string {
	return cmp.Or(p.config.ConfigURL, strings.TrimSuffix(p.options.Issuer, "/")+"/.well-known/openid-configuration")
}

var errTokenRefused = errors.New("the provider refuses the token")

// fetch reads JSON from the provider. Its errors quote nothing of the reply.
func (p *Provider) fetch(ctx context.Context, url, token string, into any) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	if request.Header.Set("Accept", "application/json"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	reply, err := p.client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	switch status := reply.StatusCode; {
	case token != "" && (status == http.StatusUnauthorized || status == http.StatusForbidden):
		return errTokenRefused
	case status != http.StatusOK:
		return fmt.Errorf("%s answers %d", url, status)
	case json.NewDecoder(io.LimitReader(reply.Body, maxReplyBytes)).Decode(into) != nil:
		return fmt.Errorf("%s does not answer with the JSON that OpenID Connect describes", url)
	}
	return nil
}

// sameOrigin stops a redirect from taking a token, or the trust in a key, to another host or off TLS.
func sameOrigin(next *http.Request, earlier []*http.Request) error {
	if first := earlier[0].URL; len(earlier) > 3 || next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		return http.ErrUseLastResponse
	}
	return nil
}
