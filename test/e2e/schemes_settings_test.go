package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
)

func TestASuppliedSigningKeyAndAClientsOwnSecretAndLifetime(t *testing.T) {
	t.Parallel()
	key, public := newRSAKey(t)
	private := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
	nodes := testnode.Start(t, 1, testnode.Settings+fmt.Sprintf(`
security:
  oauth2:
    privateKey: %q
    clients: [{clientId: batch, secret: %q, authorizedGrantTypes: [password], accessTokenValiditySeconds: 3600}]
`, private, hashOfPassword(t, "its own"))).Nodes
	n := nodes[0]
	dropTimeBaseUsers(t, nodes, "tb", public)

	const grant = "grant_type=password&username=ok-tb&password=pw"
	postTo(t, n, "/oauth/token", grant, basicLogin("batch", "secret"), http.StatusUnauthorized, nil)
	var issued struct {
		oauthTokens
		ExpiresIn int `json:"expires_in"`
	}
	postTo(t, n, "/oauth/token", grant, basicLogin("batch", "its own"), http.StatusOK, &issued)
	if _, err := jwt.Parse(issued.Access, func(*jwt.Token) (any, error) { return key.Public(), nil }); err != nil {
		t.Errorf("the token is not signed with the supplied key: %v", err)
	}
	if issued.ExpiresIn < 3000 || issued.ExpiresIn > 3600 || issued.Refresh != "" {
		t.Errorf("the token lasts %d s, with the refresh token %q; want an hour and none", issued.ExpiresIn, issued.Refresh)
	}
	accepted(t, n, localcluster.Bearer(issued.Access), "x")
	if rotated := testnode.Try(t, n, "", "rotate-signing-key"); !rotated.Failed {
		t.Error("a key from the settings was reported as rotated")
	}
}

func TestTheSessionSettingsTakeEffect(t *testing.T) {
	t.Parallel()
	mersenne := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 2203), big.NewInt(1))
	nodes := testnode.Start(t, 1, testnode.Settings+fmt.Sprintf(`
security:
  api-keys:
    sessions: {login-root: api/v0, challengeSize: 64, dhSecretSize: 32, keepAliveLoginMs: 60000, dhBase: 3, dhModulus: "%x"}
`, mersenne)).Nodes
	n := nodes[0]
	key, public := newRSAKey(t)
	dropTimeBaseUsers(t, nodes, "tb", public)

	var attempt struct {
		Challenge []byte
		Base      []byte `json:"dh_base"`
		Modulus   []byte `json:"dh_modulus"`
	}
	postTo(t, n, "/api/v0/attempt", `{"api_key_id": "ok-tb"}`, nil, http.StatusOK, &attempt)
	if len(attempt.Challenge) != 64 || string(attempt.Base) != "\x03" || new(big.Int).SetBytes(attempt.Modulus).Cmp(mersenne) != 0 {
		t.Fatalf("the attempt does not follow the settings: %x", attempt)
	}
	session := sessionLogin(t, n, n, "ok-tb", key, http.StatusOK)
	accepted(t, n, session.credential(), "x")
	postTo(t, n, "/api/v0/logout", "", session.sign("/api/v0/logout", ""), http.StatusOK, nil)
	refused(t, n, session.credential(), http.StatusUnauthorized)

	off := testnode.Start(t, 1, "security: {api-keys: {sessions: {enabled: false}}}").Nodes[0]
	postTo(t, off, "/session/login/attempt", `{"api_key_id": "ok-tb"}`, nil, http.StatusNotFound, nil)
}
