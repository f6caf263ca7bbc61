package bearer_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/auth/bearer"
	"feedgate/store/identity"
)

func TestEachTypeOfKeyVerifiesItsOwnTokensWithinTheSkew(t *testing.T) {
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 2048)
	p256, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	p521, _ := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	keys := map[string]crypto.Signer{"PS384": rsaKey, "ES256": p256, "ES512": p521, "EdDSA": edwards}
	var text []byte
	for _, key := range keys {
		der, _ := x509.MarshalPKIXPublicKey(key.Public())
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)
	}
	file, err := identity.Parse("a.public_key.pem", text, identity.Options{})
	if err != nil {
		t.Fatal(err)
	}
	view, now := identity.EmptyView().With(file), time.Now().Unix()
	router := bearer.Router{Hub: &bearer.Hub{View: func() *identity.View { return view }, Skew: time.Hour}}
	var valid []func(time.Time) bool
	for algorithm, key := range keys {
		for _, c := range []struct {
			claim string
			value any
			works bool
		}{
			{"aud", "any", true}, {"exp", now - 600, true}, {"exp", 1e300, true}, {"nbf", now + 600, true},
			{"exp", now - 3600, false}, {"exp", 0, false}, {"exp", "soon", false}, {"nbf", now + 7200, false}, {"sub", "a\nFeed:X", false},
		} {
			claims := jwt.MapClaims{"sub": "amy"}
			claims[c.claim] = c.value
			token, _ := jwt.NewWithClaims(jwt.GetSigningMethod(algorithm), claims).SignedString(key)
			if p, err := router.Verify(t.Context(), token); (err == nil) != c.works {
				t.Errorf("%s with %s %v: %v", algorithm, c.claim, c.value, err)
			} else if c.works && p.Valid(time.Now()) {
				valid = append(valid, p.Valid)
			}
		}
	}
	if view = identity.EmptyView(); len(valid) != 16 || valid[0](time.Now()) {
		t.Errorf("%d principals were valid, or one outlives its key", len(valid))
	}
}
