package sso_test

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/auth"
	"feedgate/auth/bearer"
	"feedgate/auth/sso"
	"feedgate/store/identity"
	"feedgate/test/testsso"
	"feedgate/test/testutil"
)

func start(t *testing.T, idp *testsso.Provider, configure func(*sso.Config)) (*sso.Provider, *bearer.Router) {
	c := sso.DefaultConfig()
	configure(&c)
	logger, _ := testutil.NewLogger(t)
	p, err := sso.New(sso.Options{Config: c, Issuer: idp.URL, View: identity.EmptyView, Logger: logger})
	if err != nil {
		t.Fatal(err)
	}
	testutil.Go(t, p.Run)
	return p, &bearer.Router{SSO: p, SSOTakesAnyIssuer: !c.ValidateIssuer}
}

// send returns the status that a sender gets.
func send(router *bearer.Router, token string) int {
	_, err := router.Authenticate(&auth.Request{HTTP: &http.Request{Header: http.Header{"Authorization": {"bearer " + token}}}})
	if refusal, refused := errors.AsType[*auth.Refusal](err); refused {
		return refusal.HTTPStatus
	}
	return http.StatusOK
}

func mint(idp *testsso.Provider, claims jwt.MapClaims) string {
	id, key := idp.Key()
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"] = id
	text, _ := token.SignedString(key)
	return text
}

func TestOnlyAnAccessTokenForThisClusterIsAccepted(t *testing.T) {
	idp := testsso.Start(t)
	_, strict := start(t, idp, func(c *sso.Config) {
		c.Audience, c.ClientID, c.ValidateClientID, c.UsernameClaim, c.PermissionsClaim = "api", "app", true, "nick", "realm.roles"
		c.Groups = []sso.Group{{Name: "ops", Authorities: []string{"B"}}, {Name: "other", Authorities: []string{"C"}}}
	})
	_, lax := start(t, idp, func(c *sso.Config) { c.ValidateIssuer = false })
	token := func(changes jwt.MapClaims) string {
		claims := jwt.MapClaims{
			"iss": idp.URL, "sub": "1", "nick": "amy", "aud": "api", "azp": "app", "exp": time.Now().Add(time.Hour).Unix(),
			"groups": []string{"ops"}, "realm": map[string]any{"roles": []string{"A"}},
		}
		maps.Copy(claims, changes)
		maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
		return mint(idp, claims)
	}
	if p, err := strict.Verify(t.Context(), token(nil)); err != nil || p.User != "sso:amy" || fmt.Sprint(p.Terms.Authorities) != "[A B]" {
		t.Fatalf("got %+v, %v", p, err)
	}
	for _, change := range []jwt.MapClaims{
		{"iss": "https://other.example"}, {"aud": "other"}, {"aud": nil}, {"azp": "other"}, {"azp": nil}, {"exp": nil}, {"nick": nil}, {"nick": "*"},
		{"typ": "Refresh"}, {"token_use": "id"}, {"at_hash": "x"},
	} {
		if status := send(strict, token(change)); status != http.StatusUnauthorized {
			t.Errorf("%v gets %d", change, status)
		}
	}
	if _, err := lax.Verify(t.Context(), token(jwt.MapClaims{"iss": "https://other.example"})); err != nil {
		t.Errorf("without validateIssuer: %v", err)
	}
	if _, err := lax.Verify(t.Context(), testsso.Start(t).Token(t, "amy")); err == nil {
		t.Error("without validateIssuer, another provider's signature passes")
	}
}

func TestKeysFollowTheProviderAndOutliveItsOutage(t *testing.T) {
	idp := testsso.Start(t)
	p, router := start(t, idp, func(c *sso.Config) { c.Audience = testsso.Audience })
	old := idp.Token(t, "amy")
	held, err := router.Verify(t.Context(), old)
	if login, loginErr := p.Login(); err != nil || loginErr != nil || login.TokenEndpoint != idp.TokenURL {
		t.Fatalf("got %v, %+v, %v", err, login, loginErr)
	}
	idp.Down.Store(true)
	idp.Rotate(t)
	fresh := mint(idp, jwt.MapClaims{"iss": idp.URL, "sub": "amy", "aud": testsso.Audience, "exp": time.Now().Add(time.Hour).Unix()})
	calls, began := idp.Calls.Load(), time.Now()
	testutil.Until(t, "the outage is reported", func() bool {
		if known, unknown := send(router, old), send(router, fresh); known != http.StatusOK || unknown != http.StatusServiceUnavailable {
			t.Fatalf("during an outage a known key gets %d, and a new one %d", known, unknown)
		}
		return len(p.Warnings()) > 0
	})
	if made := idp.Calls.Load() - calls; made > 2+int64(time.Since(began).Seconds()) {
		t.Errorf("an unknown key caused %d calls in %v", made, time.Since(began))
	}
	idp.Down.Store(false)
	testutil.Until(t, "the new key works", func() bool { return send(router, fresh) == http.StatusOK })
	testutil.Until(t, "the old key is refused", func() bool { return send(router, old) == http.StatusUnauthorized })
	if held.Valid(time.Now()) {
		t.Error("a principal outlives its key")
	}
}

func TestUserInfoNamesTheUserOnce(t *testing.T) {
	idp := testsso.Start(t)
	_, router := start(t, idp, func(c *sso.Config) { c.UserInfo.Enable, c.UserInfo.UsernameKey = true, []string{"name"} })
	amy, bob := idp.Token(t, "amy"), idp.Token(t, "bob")
	testutil.Until(t, "the name has come", func() bool { return send(router, amy) == http.StatusOK })
	idp.Down.Store(true)
	if p, err := router.Verify(t.Context(), amy); err != nil || p.User != "sso:Name of amy" {
		t.Errorf("got %+v, %v", p, err)
	}
	if status := send(router, bob); status != http.StatusServiceUnavailable {
		t.Errorf("a user with no name yet gets %d", status)
	}
}

func TestANameThatItsUserCanEditCountsOnlyIfChosenAndIsWarnedOf(t *testing.T) {
	idp := testsso.Start(t)
	for want, configure := range map[string]func(*sso.Config){
		"sso:amy":         func(c *sso.Config) { c.UserInfo.Enable = true },
		"sso:Name of amy": func(c *sso.Config) { c.UserInfo.Enable, c.UserInfo.UsernameKey = true, []string{"name"} },
	} {
		provider, router := start(t, idp, configure)
		p, err := router.Verify(t.Context(), idp.Token(t, "amy"))
		if warned := strings.Contains(fmt.Sprint(provider.Warnings()), "can often edit"); err != nil || p.User != want || warned == (want == "sso:amy") {
			t.Errorf("got %+v, %v and the warnings %q; want %s", p, err, provider.Warnings(), want)
		}
	}
}
