package e2e

import (
	"crypto"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"feedgate/node/localcluster"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func inBase64(data []byte) string { return base64.StdEncoding.EncodeToString(data) }

func hashOfPassword(t *testing.T, password string) string {
	sum, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	testnode.Must(t, err)
	return string(sum)
}

func basicLogin(user, password string) localcluster.Headers {
	return localcluster.Headers{"Authorization": "Basic " + inBase64([]byte(user+":"+password))}
}

func newRSAKey(t *testing.T) (key *rsa.PrivateKey, public string) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testnode.Must(t, err)
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	testnode.Must(t, err)
	return key, inBase64(der)
}

func deltixSignature(secret []byte, payload string) string {
	mac := hmac.New(sha512.New384, secret)
	mac.Write([]byte(payload))
	return inBase64(mac.Sum(nil))
}

// mirrorFile returns once the file is in force on every node, which is before a node mirrors it.
func mirrorFile(t *testing.T, nodes []*localcluster.Node, name, format string, args ...any) {
	t.Helper()
	testnode.Must(t, nodes[0].Drop(name, fmt.Appendf(nil, format, args...)))
	for _, n := range nodes {
		testutil.Until(t, n.Name+" has "+name, func() bool { return n.Has(name) })
	}
	testutil.Until(t, name+" is in force where it was dropped", func() bool {
		return strings.Contains(nodes[0].Log(), `"file in force" file=`+name)
	})
}

// postTo requires the status, and decodes the reply into reply unless that is nil.
func postTo(t *testing.T, n *localcluster.Node, path, body string, headers localcluster.Headers, status int, reply any) string {
	t.Helper()
	got := localcluster.Do(testnode.Context(t), http.MethodPost, "http://"+n.Listen+path, body, headers)
	if got.Status != status {
		t.Fatalf("%s%s answers %d %s, want %d", n.Name, path, got.Status, got.Body, status)
	}
	if reply != nil {
		testnode.Must(t, json.Unmarshal([]byte(got.Body), reply))
	}
	return got.Body
}

type oauthTokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
}

func oauthLogin(t *testing.T, n *localcluster.Node, client, user, password string) (tokens oauthTokens) {
	t.Helper()
	form := url.Values{"grant_type": {"password"}, "username": {user}, "password": {password}}
	postTo(t, n, "/oauth/token", form.Encode(), basicLogin(client, "secret"), http.StatusOK, &tokens)
	return tokens
}

type loginSession struct {
	id     string
	secret []byte
	nonce  int
}

func twosComplement(n *big.Int) []byte {
	if b := n.Bytes(); b[0] < 0x80 {
		return b
	}
	return append([]byte{0}, n.Bytes()...)
}

// sessionLogin attempts on one node and confirms on another, which must answer with status.
func sessionLogin(t *testing.T, first, second *localcluster.Node, name string, key *rsa.PrivateKey, status int) *loginSession {
	t.Helper()
	var attempt struct {
		ID        string `json:"session_id"`
		Challenge []byte
		Base      []byte `json:"dh_base"`
		Modulus   []byte `json:"dh_modulus"`
	}
	postTo(t, first, "/session/login/attempt", fmt.Sprintf(`{"api_key_id": %q}`, name), nil, http.StatusOK, &attempt)
	digest := sha256.Sum256(attempt.Challenge)
	proof, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
	testnode.Must(t, err)
	exponent, modulus := new(big.Int).SetBytes([]byte(rand.Text())), new(big.Int).SetBytes(attempt.Modulus)
	raise := func(base []byte) []byte {
		return twosComplement(new(big.Int).Exp(new(big.Int).SetBytes(base), exponent, modulus))
	}
	var confirmed struct {
		Key []byte `json:"dh_key"`
	}
	body := fmt.Sprintf(`{"session_id": %q, "signature": %q, "dh_key": %q}`, attempt.ID, inBase64(proof), inBase64(raise(attempt.Base)))
	postTo(t, second, "/api/v1/login/confirm", body, nil, status, &confirmed)
	postTo(t, first, "/api/v1/login/confirm", body, nil, http.StatusUnauthorized, nil) // the attempt is used up
	if status != http.StatusOK {
		return nil
	}
	return &loginSession{id: attempt.ID, secret: raise(confirmed.Key)}
}

func (s *loginSession) sign(path, body string) localcluster.Headers {
	s.nonce++
	payload := fmt.Sprintf("POST%sX-Deltix-Nonce=%d&X-Deltix-Session-Id=%s%s", path, s.nonce, s.id, body)
	return localcluster.Headers{
		"X-Deltix-Session-Id": s.id, "X-Deltix-Nonce": fmt.Sprint(s.nonce), "X-Deltix-Signature": deltixSignature(s.secret, payload),
	}
}
