package timebase

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"mime"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/auth/jsonreply"
	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
)

const recheckTimeout = 5 * time.Second

// onlySigned marks a request that has been cut down to what its signature covers. On /datafeed that cannot be done,
// and names that differ in case are one meta entry, so a query that says more is refused.
type onlySigned struct{}

// Connect authenticates a STOMP CONNECT by its token, API key or session. header returns a header by its exact name.
// With no credential it returns (nil, nil). The error is an *auth.Refusal.
func (s *Server) Connect(ctx context.Context, client netip.Addr, header func(name string) string) (*auth.Principal, error) {
	if err := s.ready(); err != nil {
		return nil, err
	}
	if words := strings.Fields(cmp.Or(header("authorization"), header("Authorization"))); len(words) > 0 {
		return s.options.Token(ctx, words[len(words)-1]) // with or without "Bearer"
	}
	if header(headerKey) == "" && header(headerSession) == "" {
		return nil, nil
	}
	keyText := "CONNECT" + headerPayload + "=" + cmp.Or(header(headerPayload), "null") + "&" + headerKey + "=" + header(headerKey)
	p, err := s.begin(ctx, client, header, keyText, "CONNECT")
	if err != nil {
		return nil, err
	}
	return proven(p, nil)
}

func (s *Server) ready() error {
	if err := s.options.Ready(); err != nil {
		return auth.Later(http.StatusServiceUnavailable, 5*time.Second, "this node is not ready: %v", err)
	}
	return nil
}

// proven returns p without its Body, if the signature holds over body.
func proven(p *auth.Principal, body []byte) (*auth.Principal, error) {
	if p.Body == nil {
		return p, nil
	}
	if _, err := p.Body.Write(body); err != nil {
		return nil, err
	}
	if err := p.Body.Verify(); err != nil {
		return nil, err
	}
	done := *p
	done.Body = nil
	return &done, nil
}

// HasCredential reports whether a request brings a token, a password or a signature.
func HasCredential(r *http.Request) bool {
	return r.Header.Get("Authorization") != "" || r.Header[httpHeaderKey] != nil || r.Header[headerSession] != nil ||
		r.URL.Query().Has("access_token")
}

// Gate runs all the schemes; *auth.Gate is one.
type Gate interface {
	Authenticate(r *http.Request, owner string) (*auth.Principal, *auth.Request, error)
}

// Credentials is a Server together with the Gate that was made from its Scheme. TimeBase's routes need both, since
// they take a credential of any scheme.
type Credentials struct {
	*Server
	Gate Gate
}

// Authenticate decides, by any scheme, who sent a request to one of TimeBase's routes. It verifies a signature, and
// takes from r whatever that does not cover. The principal's Valid notices a revocation, whatever its scheme.
// The error is an *auth.Refusal.
func (s Credentials) Authenticate(r *http.Request) (*auth.Principal, error) {
	if err := s.ready(); err != nil {
		return nil, err
	}
	var body []byte
	var err error
	if r.Header[httpHeaderKey] != nil || r.Header[headerSession] != nil {
		if body, err = keepSigned(r); err != nil {
			return nil, err
		}
	}
	shown := r.Clone(context.WithValue(r.Context(), onlySigned{}, true))
	if token := r.URL.Query().Get("access_token"); token != "" {
		shown.Header.Add("Authorization", "Bearer "+token)
	}
	p, _, err := s.Gate.Authenticate(shown, "")
	if err == nil {
		p, err = proven(p, body)
	}
	if err == nil && p.Scheme != "" && httpserver.Proven(r, p.User) != nil {
		return nil, auth.Later(http.StatusServiceUnavailable, budget.Wait, "%v", budget.ErrFull)
	}
	if err != nil || p.Terms != nil || p.Scheme == "" {
		return p, err
	}
	return s.rechecked(p, shown), nil
}

// rechecked gives terms to a principal that has none, by presenting its credential again. A known key costs no hash.
func (s Credentials) rechecked(p *auth.Principal, r *http.Request) *auth.Principal {
	r.Body = http.NoBody
	for _, spent := range []string{httpHeaderKey, headerSession} {
		r.Header.Del(spent)
	}
	watched := *p
	watched.Terms = &auth.Terms{Current: func() bool {
		ctx, cancel := context.WithTimeout(context.Background(), recheckTimeout)
		defer cancel()
		now, _, err := s.Gate.Authenticate(r.WithContext(ctx), "")
		return err == nil && now.User == p.User && now.Scheme == p.Scheme
	}}
	return &watched
}

// keepSigned leaves r with only the query and body that TimeBase signs, and returns that body. A posted form's
// fields count as query parameters.
func keepSigned(r *http.Request) (body []byte, err error) {
	if signsBody(r.Method) {
		if body, err = jsonreply.Body(r); err != nil {
			return nil, err
		}
	}
	query := r.URL.RawQuery
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); r.Method == http.MethodPost && kind == "application/x-www-form-urlencoded" {
		query, body = query+"&"+string(body), nil
	}
	signed, _ := signedQuery(query)
	kept := url.Values{}
	for _, p := range signed {
		kept.Set(p.name, p.value)
	}
	r.URL.RawQuery, r.Body, r.ContentLength = kept.Encode(), io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return body, nil
}
