package outbound_test

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/internal/outbound"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

var quiet = slog.New(slog.DiscardHandler)

func serveTLS(t *testing.T, cert testcert.Cert) string {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{cert.TLS}}, slog.NewLogLogger(quiet.Handler(), 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL
}

func get(t *testing.T, c outbound.Config, url string) error {
	transport, err := outbound.NewTransport(c, testutil.Patience, quiet)
	testutil.Must(t, c.Validate(), err)
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport}).Get(url)
	if err == nil {
		_ = response.Body.Close()
	}
	return err
}

func TestAServerIsKnownByItsCNOnlyWhenItIsNamedAndTrusted(t *testing.T) {
	ca := testcert.NewCA(t)
	byCN, byNames := serveTLS(t, ca.ServerByCN(t, "stroom")), serveTLS(t, ca.Server(t))
	for _, c := range []struct{ url, name, ca, fault string }{
		{byCN, "", ca.CertFile, `set tlsServerName to "stroom"`}, {byCN, "Stroom", ca.CertFile, ""}, {byCN, "other", ca.CertFile, "x509"},
		{byCN, "stroom", testcert.NewCA(t).CertFile, "unknown authority"}, {byNames, "localhost", ca.CertFile, ""}, {byNames, "stroom", ca.CertFile, "x509"},
	} {
		if err := get(t, outbound.Config{TLSCA: c.ca, TLSServerName: c.name}, c.url); (err == nil) != (c.fault == "") || !strings.Contains(fmt.Sprint(err), c.fault) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestHTTPSIsTunnelledThroughTheProxy(t *testing.T) {
	ca := testcert.NewCA(t)
	target, asked := serveTLS(t, ca.Server(t)), make(chan string, 1)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked <- r.Method + " " + r.Host + " " + r.Header.Get("Proxy-Authorization")
		far, err := net.Dial("tcp", strings.TrimPrefix(target, "https://"))
		near, _, hijackErr := http.NewResponseController(w).Hijack()
		if err != nil || hijackErr != nil {
			return
		}
		defer far.Close()
		defer near.Close()
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(near, far) }()
		_, _ = io.Copy(far, near)
	}))
	defer proxy.Close()
	testutil.Must(t, get(t, outbound.Config{TLSCA: ca.CertFile, ProxyURL: strings.Replace(proxy.URL, "//", "//u:p@", 1)}, "https://localhost:1"))
	if got := <-asked; got != "CONNECT localhost:1 Basic dTpw" {
		t.Errorf("the proxy was asked %q", got)
	}
}

func TestTokensAreRenewedBeforeTheyEndAndKeptThroughAFailure(t *testing.T) {
	for _, form := range []bool{true, false} {
		var clock testutil.Clock
		var issued atomic.Int32
		var failing atomic.Bool
		provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fields := map[string]string{}
			if w.Header().Set("Content-Type", "application/json"); r.Method == http.MethodGet {
				fmt.Fprintf(w, `{"token_endpoint":"http://%s/token"}`, r.Host)
				return
			} else if _ = r.ParseForm(); !form {
				_ = json.NewDecoder(r.Body).Decode(&fields)
			}
			for name := range r.PostForm {
				fields[name] = r.PostForm.Get(name)
			}
			_, basic, _ := r.BasicAuth()
			if failing.Load() || basic != "hush" || fmt.Sprint(fields) != "map[client_id:c client_secret:hush grant_type:client_credentials scope:openid more]" {
				http.Error(w, "hush is wrong", http.StatusBadRequest)
				return
			}
			token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{"exp": clock.Now().Unix() + 1000, "n": issued.Add(1)}).SignedString([]byte("k"))
			fmt.Fprintf(w, `{"access_token":%q}`, token)
		}))
		defer provider.Close()
		tokens, err := outbound.NewTokens(outbound.OpenID{
			ConfigurationURL: provider.URL, ClientID: "c", ClientSecret: "hush", Scopes: []string{"openid", "more"}, FormTokenRequest: form,
		}, clock.Now, quiet)
		testutil.Must(t, err)
		after := func(seconds time.Duration, want int32) string {
			t.Helper()
			clock.Pass(seconds * time.Second)
			token, err := tokens.Get(t.Context())
			if err != nil || issued.Load() != want {
				t.Fatalf("%d tokens were issued, want %d: %v", issued.Load(), want, err)
			}
			return token
		}
		after(0, 1)
		first := after(880, 1)
		clock.Pass(21 * time.Second)
		token, err := tokens.Get(t.Context())
		if err != nil || token != first {
			t.Fatalf("a call waited for the renewal: %v", err)
		}
		testutil.Until(t, "it is renewed", func() bool { token, _ = tokens.Get(t.Context()); return token != first })
		tokens.Refused(token)
		testutil.Until(t, "a refused token is replaced", func() bool {
			clock.Pass(5 * time.Second)
			next, _ := tokens.Get(t.Context())
			return next != token
		})
		third := after(0, 3)
		if failing.Store(true); after(950, 3) != third {
			t.Error("a token that is still good was not used")
		}
		clock.Pass(time.Minute)
		if _, err := tokens.Get(t.Context()); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("after its end: %v", err)
		}
	}
}
