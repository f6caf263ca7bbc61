package console_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/admin/console"
	"feedgate/auth/sso"
)

type provider sso.Login

func (p provider) Login() (sso.Login, error) { return sso.Login(p), nil }

func withSSO(p provider) http.Handler {
	p.ClientID, p.Issuer, p.AuthorizationEndpoint = "console", "https://sso.example", "https://sso.example/authorize"
	return console.New(console.Options{SSO: p, Logger: slog.New(slog.DiscardHandler)})
}

// withTokenEndpoint returns a console whose provider answers every grant with serve.
func withTokenEndpoint(t *testing.T, serve http.HandlerFunc) http.Handler {
	server := httptest.NewServer(serve)
	t.Cleanup(server.Close)
	return withSSO(provider{TokenEndpoint: server.URL})
}

func call(h http.Handler, method, target, body string, header ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	h.ServeHTTP(w, r)
	return w
}

func urlIn(t *testing.T, w *httptest.ResponseRecorder) *url.URL {
	t.Helper()
	var reply struct{ URL string }
	if err := json.Unmarshal(w.Body.Bytes(), &reply); err != nil || w.Code != http.StatusOK {
		t.Fatalf("got %d %s", w.Code, w.Body)
	}
	parsed, err := url.Parse(reply.URL)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestEveryReplyCarriesThePolicy(t *testing.T) {
	h := console.New(console.Options{})
	for target, status := range map[string]int{"/": 200, "/console/main.js": 200, "/console/methods": 200, "/console/lib/": 404, "/other": 404} {
		w := call(h, http.MethodGet, target, "")
		policy := w.Header().Get("Content-Security-Policy")
		if w.Code != status || strings.Contains(policy, "unsafe") {
			t.Errorf("%s gives %d with the policy %s", target, w.Code, policy)
		}
		for _, rule := range []string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"} {
			if !strings.Contains(policy, rule) {
				t.Errorf("%s lacks %s", target, rule)
			}
		}
	}
}

func TestEveryImportIsServedAndCanBeCached(t *testing.T) {
	h, web, imports := console.New(console.Options{}), os.DirFS("web"), regexp.MustCompile(`from "([^"]+)";`)
	checked := 0
	err := fs.WalkDir(web, ".", func(name string, _ fs.DirEntry, err error) error {
		source, _ := fs.ReadFile(web, name) // nothing, for a directory
		for _, match := range imports.FindAllSubmatch(source, -1) {
			checked++
			target := path.Join("/console", path.Dir(name), string(match[1]))
			w := call(h, http.MethodGet, target, "")
			again := call(h, http.MethodGet, target, "", "If-None-Match", w.Header().Get("ETag"))
			if !strings.HasPrefix(w.Header().Get("Content-Type"), "text/javascript") || again.Code != http.StatusNotModified {
				t.Errorf("%s imports %s, which gives %d and then %d", name, target, w.Code, again.Code)
			}
		}
		return err
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}

func TestStepsRefuseOtherSitesAndBadBodies(t *testing.T) {
	h := withSSO(provider{TokenEndpoint: "https://sso.example/token"})
	for _, c := range []struct {
		body   string
		header []string
		status int
	}{
		{"{}", []string{"Sec-Fetch-Site", "same-origin"}, 200},
		{"{}", []string{"Sec-Fetch-Site", "cross-site"}, 403},
		{"{}", []string{"Sec-Fetch-Site", "same-site"}, 403},
		{"{}", []string{"Origin", "http://other.example"}, 403},
		{"a=b", nil, 400},
		{`{"redirectUri": "` + strings.Repeat("x", 1<<20) + `"}`, nil, 400},
	} {
		if w := call(h, http.MethodPost, "/console/sso/start", c.body, c.header...); w.Code != c.status {
			t.Errorf("%.20s with %v gives %d, want %d", c.body, c.header, w.Code, c.status)
		}
	}
}

func TestEachProviderGetsItsOwnScopesAndLogout(t *testing.T) {
	const end, out = "https://sso.example/end", "https://sso.example/out"
	for _, c := range []struct {
		provider
		scope, logout string
	}{
		{provider{Name: "hydra", EndSessionEndpoint: end}, "openid profile offline_access", end + "?client_id=console&id_token_hint=id&post_logout_redirect_uri=back"},
		{provider{Name: "Keycloak"}, "openid profile", ""},
		{provider{Name: "auth0", EndSessionEndpoint: end, LogoutURL: out}, "openid profile offline_access", out + "?client_id=console&returnTo=back"},
		{provider{Name: "cognito", LogoutURL: out + "?logout_uri=kept"}, "openid profile", out + "?client_id=console&logout_uri=kept"},
	} {
		c.TokenEndpoint, c.Audience = "https://sso.example/token", "api"
		h := withSSO(c.provider)
		start := urlIn(t, call(h, http.MethodPost, "/console/sso/start", `{"redirectUri": "back"}`)).Query()
		if start.Get("scope") != c.scope || start.Get("audience") != "api" || start.Get("code_challenge_method") != "S256" {
			t.Errorf("%s is asked for %v", c.Name, start)
		}
		if got := urlIn(t, call(h, http.MethodPost, "/console/sso/logout", `{"redirectUri": "back", "idToken": "id"}`)); got.String() != c.logout {
			t.Errorf("%s logs out at %s, want %s", c.Name, got, c.logout)
		}
	}
}

func TestGrantMustBeAJWTOfThisIssuerClientAndAttempt(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		claim  string
		value  any
		status int
	}{
		{"sub", "ada", 200}, {"nbf", time.Now().Unix() + 60, 200},
		{"iss", "https://other.example", 401}, {"aud", "other", 401}, {"nonce", "other", 401}, {"nonce", nil, 401}, {"exp", 1, 401},
		{"opaque", true, 401},
	} {
		claims := jwt.MapClaims{"iss": "https://sso.example", "aud": "console", "nonce": "n", "exp": 4102444800}
		claims[c.claim] = c.value
		access := "a.granted.jwt"
		if c.claim == "opaque" {
			access = "granted"
		}
		id, err := jwt.NewWithClaims(jwt.SigningMethodES256, claims).SignedString(key)
		if err != nil {
			t.Fatal(err)
		}
		h := withTokenEndpoint(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(map[string]string{"access_token": access, "id_token": id})
		})
		w := call(h, http.MethodPost, "/console/sso/finish", `{"code": "c", "verifier": "v", "nonce": "n"}`)
		if w.Code != c.status || strings.Contains(w.Body.String(), "granted") != (c.status == 200) {
			t.Errorf("%s=%v gives %d %s", c.claim, c.value, w.Code, w.Body)
		}
	}
}

func TestOnlyTheProvidersRefusalEndsASession(t *testing.T) {
	for theirs, ours := range map[int]int{400: 401, 429: 502, 503: 502, 307: 502} {
		var calls atomic.Int64
		h := withTokenEndpoint(t, func(w http.ResponseWriter, _ *http.Request) {
			calls.Add(1)
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(theirs)
			_, _ = w.Write([]byte(`{"error": "invalid_grant", "error_description": "s3cret is spent"}`))
		})
		w := call(h, http.MethodPost, "/console/sso/renew", `{"refreshToken": "s3cret"}`)
		if w.Code != ours || calls.Load() != 1 || strings.Contains(w.Body.String(), "s3cret") {
			t.Errorf("the provider's %d gives %d %s after %d calls", theirs, w.Code, w.Body, calls.Load())
		}
	}
}
