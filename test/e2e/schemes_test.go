package e2e

import (
	"crypto/rsa"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testsso"
	"feedgate/test/testutil"
)

// credential makes the headers of one request whose body is "x".
type credential func() localcluster.Headers

func fixedCredential(h localcluster.Headers) credential {
	return func() localcluster.Headers { return h }
}

func bearerCredential(token string) credential { return fixedCredential(localcluster.Bearer(token)) }

func signedJWT(t *testing.T, method jwt.SigningMethod, key any, claims jwt.MapClaims) credential {
	token, err := jwt.NewWithClaims(method, claims).SignedString(key)
	testnode.Must(t, err)
	return bearerCredential(token)
}

func signedByKey(name, secret, payload string) credential {
	return fixedCredential(localcluster.Headers{"X-Deltix-ApiKey": name, "X-Deltix-Signature": deltixSignature([]byte(secret), payload)})
}

func (s *loginSession) credential() localcluster.Headers { return s.sign("/datafeed", "x") }

// schemeCase is one scheme's senders. Those that are forbidden lack a permission or an authority. Passwords and API
// keys have no expiry.
type schemeCase struct {
	user             string
	valid, expired   credential
	wrong, forbidden []credential
	revoke           func()
}

const schemeSettings = testnode.Settings + `  authorizer: authority
spring: {security: {oauth2: {resourceserver: {jwt: {issuer-uri: %q}}}}}
security:
  api-keys: {sessions: {keepAliveLoginMs: 60000}}
  oauth2:
    clients: [{clientId: brief, accessTokenValiditySeconds: 1}]
    users: [{username: erin, authorities: TB_ALLOW_WRITE}]
    provider: {audience: feedgate-api, keyRefresh: 1s, groups: [{name: writers, authorities: TB_ALLOW_WRITE}]}
`

// dropTimeBaseUsers defines ok-NAME, who may send; reader-NAME, who lacks the authority; and other-NAME, who lacks
// the permission. Each has the password "pw" and an API key of the user's name.
func dropTimeBaseUsers(t *testing.T, nodes []*localcluster.Node, name, key string) (revoke func()) {
	var users, keys []string
	for role, authority := range map[string]string{"ok": "WRITE", "reader": "READ", "other": "WRITE"} {
		user := role + "-" + name
		users = append(users, fmt.Sprintf(`{"username": %q, "password": %q, "authorities": ["TB_ALLOW_%s"]}`, user, hashOfPassword(t, "pw"), authority))
		keys = append(keys, fmt.Sprintf(`{"name": %q, "key": %q, "user": %[1]q}`, user, key))
	}
	mirrorFile(t, nodes, name+".json", `{"users": [%s], "apiKeys": [%s]}`, strings.Join(users, ","), strings.Join(keys, ","))
	return func() { testnode.Must(t, nodes[1].Delete(name+".json")) }
}

func TestEverySchemeTellsValidWrongExpiredRevokedAndForbiddenApartOnEveryNode(t *testing.T) {
	provider, stranger := testsso.Start(t), testsso.Start(t)
	nodes := testnode.Start(t, 3, fmt.Sprintf(schemeSettings, provider.URL)).Nodes
	key, public := newRSAKey(t)
	otherKey, _ := newRSAKey(t)
	mirrorFile(t, nodes, "authority.json", `{"permissions": [{"action": "put", "entity": "TEST", "user": ["amy", "billing", "null",
		"ok-key", "reader-key", "ok-session", "reader-session", "ok-oauth", "reader-oauth", "sso:erin", "sso:reader", "sso:ok-oauth"]}]}`)

	for scheme, prepare := range map[string]func(*testing.T) schemeCase{
		"BASIC": func(t *testing.T) schemeCase {
			argon2 := testnode.Try(t, nil, "p:w é\n", "password", "--algorithm", "argon2id").Out
			mirrorFile(t, nodes, "users.json", `{"amy": %q, "bob": %q, "null": %[2]q}`, argon2, hashOfPassword(t, "pw"))
			login := func(user, password string) credential { return fixedCredential(basicLogin(user, password)) }
			return schemeCase{
				user: "amy", valid: login("amy", "p:w é"), forbidden: []credential{login("bob", "pw")},
				wrong:  []credential{login("bob", "p:w é"), login("null", "pw"), login("bob", "")},
				revoke: func() { testnode.Must(t, nodes[1].Delete("users.json")) },
			}
		},
		"JWT": func(t *testing.T) schemeCase {
			mirrorFile(t, nodes, "public_key.pem", "-----BEGIN PUBLIC KEY-----\n%s\n-----END PUBLIC KEY-----\n", public)
			token := func(key *rsa.PrivateKey, sub string, life time.Duration) credential {
				return signedJWT(t, jwt.SigningMethodRS256, key, jwt.MapClaims{"sub": sub, "exp": time.Now().Add(life).Unix()})
			}
			return schemeCase{
				user: "billing", valid: token(key, "billing", time.Hour), expired: token(key, "billing", -61*time.Second),
				forbidden: []credential{token(key, "erin", time.Hour)},
				wrong: []credential{
					token(otherKey, "billing", time.Hour), token(key, "null", time.Hour), token(key, "sso:erin", time.Hour), token(key, "", time.Hour),
					signedJWT(t, jwt.SigningMethodHS256, []byte(public), jwt.MapClaims{"sub": "billing"}),
					signedJWT(t, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, jwt.MapClaims{"sub": "billing"}),
					signedJWT(t, jwt.SigningMethodRS256, key, jwt.MapClaims{"user_name": "ok-oauth", "client_id": "web", "exp": 4e9}),
				},
				revoke: func() { testnode.Must(t, nodes[1].Delete("public_key.pem")) },
			}
		},
		"API_KEY": func(t *testing.T) schemeCase {
			const secret, payload = "a secret of fair length", "POST/datafeedx"
			return schemeCase{
				user: "ok-key", revoke: dropTimeBaseUsers(t, nodes, "key", secret), valid: signedByKey("ok-key", secret, payload),
				wrong:     []credential{signedByKey("ok-key", secret, "POST/datafeedy"), signedByKey("nobody", secret, payload), signedByKey("reader-key", "", payload)},
				forbidden: []credential{signedByKey("reader-key", secret, payload), signedByKey("other-key", secret, payload)},
			}
		},
		"SESSION": func(t *testing.T) schemeCase {
			revoke := dropTimeBaseUsers(t, nodes, "session", public)
			login := func(name string) *loginSession { return sessionLogin(t, nodes[0], nodes[1], name, key, http.StatusOK) }
			sessionLogin(t, nodes[1], nodes[2], "ok-session", otherKey, http.StatusUnauthorized)
			sessionLogin(t, nodes[1], nodes[2], "nobody", key, http.StatusUnauthorized)
			good, ended := login("ok-session"), login("ok-session")
			spent := good.credential()
			accepted(t, nodes[2], spent, "x")
			postTo(t, nodes[1], "/session/login/keepalive", "", ended.sign("/session/login/keepalive", ""), http.StatusOK, nil)
			postTo(t, nodes[2], "/session/login/logout", "", ended.sign("/session/login/logout", ""), http.StatusOK, nil)
			forged := &loginSession{id: good.id, secret: []byte("wrong"), nonce: 1 << 30} // it must not use up the real nonces
			return schemeCase{
				user: "ok-session", revoke: revoke, valid: good.credential, expired: ended.credential,
				wrong:     []credential{forged.credential, fixedCredential(spent), signedByKey("ok-session", public, "POST/datafeedx")},
				forbidden: []credential{login("reader-session").credential, login("other-session").credential},
			}
		},
		"OAUTH2": func(t *testing.T) schemeCase {
			revoke := dropTimeBaseUsers(t, nodes, "oauth", "a secret of fair length")
			login := func(client, user string) oauthTokens { return oauthLogin(t, nodes[0], client, user, "pw") }
			first, refreshed := login("web", "ok-oauth"), oauthTokens{}
			postTo(t, nodes[1], "/oauth/token", "grant_type=refresh_token&refresh_token="+first.Refresh, basicLogin("web", "secret"), http.StatusOK, &refreshed)
			// A local user's record gives nothing to the provider's user of the same name.
			testnode.Everywhere(t, nodes, localcluster.Bearer(provider.Token(t, "ok-oauth")), http.StatusForbidden)
			return schemeCase{
				user: "ok-oauth", revoke: revoke, valid: bearerCredential(refreshed.Access), expired: bearerCredential(login("brief", "ok-oauth").Access),
				wrong:     []credential{bearerCredential(first.Refresh), bearerCredential(first.Access[:len(first.Access)-4] + "AAAA")},
				forbidden: []credential{bearerCredential(login("web", "reader-oauth").Access), bearerCredential(login("web", "other-oauth").Access)},
			}
		},
		"TOKEN": func(t *testing.T) schemeCase {
			return schemeCase{
				user: "sso:erin", valid: bearerCredential(provider.Token(t, "erin")), expired: bearerCredential(provider.Token(t, "erin", "expired")),
				wrong:     []credential{bearerCredential(stranger.Token(t, "erin"))},
				forbidden: []credential{bearerCredential(provider.Token(t, "reader")), bearerCredential(provider.Token(t, "amy", "writers"))},
				revoke:    func() { provider.Rotate(t) },
			}
		},
	} {
		t.Run(scheme, func(t *testing.T) { prepare(t).check(t, nodes) })
	}
}

func (c schemeCase) check(t *testing.T, nodes []*localcluster.Node) {
	eventually := func(n *localcluster.Node, sender credential, status int) {
		testutil.Until(t, fmt.Sprint(n.Name, " answers ", status), func() bool { return n.Send(testnode.Context(t), sender(), "x").Status == status })
	}
	for _, n := range nodes {
		if strings.HasPrefix(c.user, "sso:") {
			eventually(n, c.valid, http.StatusOK) // the keys are fetched in the background
		}
		for _, wrong := range c.wrong {
			contains(t, "a refusal", refused(t, n, wrong(), http.StatusUnauthorized).Body, "Stroom Status 311")
		}
		for _, forbidden := range c.forbidden {
			contains(t, "a refusal", refused(t, n, forbidden(), http.StatusForbidden).Body, "Stroom Status 113")
		}
		item := delivered(t, n, accepted(t, n, c.valid(), "x"), "x")
		if text := string(item.Meta.Encode()); item.Meta.Get("UploadUserId") != c.user || strings.Contains(text, "Deltix") || strings.Contains(text, "Authorization") {
			t.Errorf("%s delivered the meta:\n%s", n.Name, text)
		}
		if c.expired != nil {
			eventually(n, c.expired, http.StatusUnauthorized)
		}
	}
	open := map[*localcluster.Node]*localcluster.Upload{}
	for _, n := range nodes {
		upload, err := n.Open(testnode.Context(t), c.valid(), "x")
		testnode.Must(t, err)
		open[n] = upload
	}
	c.revoke()
	for _, n := range nodes {
		eventually(n, c.valid, http.StatusUnauthorized)
		if reply := open[n].Finish(); reply.Status != http.StatusUnauthorized {
			t.Errorf("%s answers %d %s to an upload that was opened before the revocation", n.Name, reply.Status, reply.Body)
		}
	}
}
