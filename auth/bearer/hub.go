package bearer

import (
	"crypto"
	"slices"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/store/identity"
)

// Hub is the data hub's scheme: a JWT that a key in public_key.pem verifies is the user in its sub.
type Hub struct {
	View func() *identity.View
	Skew time.Duration
	// OutsidePrefix starts the names of SSO users, which a sub may not take.
	OutsidePrefix string
}

// signer returns the key that signed t, or nil. The View has each key under its own type's algorithms only.
func (h *Hub) signer(t *Token) *identity.PublicKey {
	for _, key := range h.View().PublicKeys(t.Algorithm) {
		if t.SignedBy(key.Key) {
			return key
		}
	}
	return nil
}

func (h *Hub) admit(t *Token, key *identity.PublicKey) (*auth.Principal, error) {
	expiry, err := t.Lifetime(time.Now(), h.Skew)
	if err != nil {
		return nil, err
	}
	user := t.Text("sub")
	if err := identity.CheckUser(user); err != nil {
		return nil, auth.BadToken("the token's sub cannot be used: %v", err)
	}
	if h.OutsidePrefix != "" && strings.HasPrefix(user, h.OutsidePrefix) {
		return nil, auth.BadToken("the token's sub starts with %q, which is kept for SSO users", h.OutsidePrefix)
	}
	current := func() bool {
		return slices.ContainsFunc(h.View().PublicKeys(t.Algorithm), func(k *identity.PublicKey) bool { return SameKey(k.Key, key.Key) })
	}
	return &auth.Principal{Scheme: auth.SchemeJWT, User: user, Source: key.Source, Terms: &auth.Terms{Expiry: expiry, Current: current}}, nil
}

// SameKey reports whether two public keys are equal.
func SameKey(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}
