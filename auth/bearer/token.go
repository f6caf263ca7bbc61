package bearer

import (
	"crypto"
	"encoding/base64"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"feedgate/auth"
)

const maxTokenBytes = 32 << 10

// Token is a JWT whose signature has not been checked.
type Token struct {
	Raw              string
	Algorithm, KeyID string
	Claims           jwt.MapClaims

	method    jwt.SigningMethod
	signed    string
	signature []byte
}

// looksLikeJWT goes by the Base64 of the opening brace, so that other credentials cost a comparison.
func looksLikeJWT(text string) bool {
	return (strings.HasPrefix(text, "ey") || strings.HasPrefix(text, "ew")) && strings.Count(text, ".") == 2
}

// Parse reads a JWT. The error is an *auth.Refusal.
func Parse(raw string) (*Token, error) {
	if len(raw) > maxTokenBytes {
		return nil, auth.BadToken("the token is longer than %d bytes", maxTokenBytes)
	}
	t := &Token{Raw: raw, Claims: jwt.MapClaims{}}
	parsed, parts, err := jwt.NewParser().ParseUnverified(raw, t.Claims)
	if err == nil {
		t.signature, err = base64.RawURLEncoding.Strict().DecodeString(parts[2])
	}
	if err != nil || parsed.Header["crit"] != nil { // no extension is understood
		return nil, auth.BadToken("the token is not a well-formed JWT; copy it again")
	}
	t.method, t.Algorithm, t.signed = parsed.Method, parsed.Method.Alg(), raw[:strings.LastIndexByte(raw, '.')]
	t.KeyID, _ = parsed.Header["kid"].(string)
	return t, nil
}

// Text returns a claim that is a string, and otherwise "".
func (t *Token) Text(claim string) string {
	text, _ := t.Claims[claim].(string)
	return text
}

// Has reports whether the token has a claim.
func (t *Token) Has(claim string) bool { return t.Claims[claim] != nil }

// Find returns the value at a path into nested objects, or nil.
func Find(value any, path []string) any {
	for _, name := range path {
		object, _ := value.(map[string]any)
		value = object[name]
	}
	return value
}

// List returns the strings in a claim. A name with dots that is not a claim itself is a path.
func (t *Token) List(claim string) (list []string) {
	value, found := t.Claims[claim]
	if !found {
		value = Find(map[string]any(t.Claims), strings.Split(claim, "."))
	}
	items, isList := value.([]any)
	if !isList {
		items = []any{value}
	}
	for _, item := range items {
		if text, ok := item.(string); ok {
			list = append(list, text)
		}
	}
	return list
}

// SignedBy reports whether the signature holds under key. The caller has chosen the key for t.Algorithm.
func (t *Token) SignedBy(key crypto.PublicKey) bool {
	return t.method.Verify(t.signed, t.signature, key) == nil
}

// Lifetime checks exp and nbf, and returns when the token stops working: the zero time if it has no exp.
func (t *Token) Lifetime(now time.Time, skew time.Duration) (time.Time, error) {
	expiry, expiryErr := t.moment("exp")
	start, startErr := t.moment("nbf")
	switch {
	case expiryErr != nil:
		return time.Time{}, expiryErr
	case startErr != nil:
		return time.Time{}, startErr
	case now.Add(skew).Before(start):
		return time.Time{}, auth.BadToken("the token is not valid yet; check the clocks")
	case expiry.IsZero():
		return expiry, nil
	case !now.Before(expiry.Add(skew)):
		return time.Time{}, auth.BadToken("the token has expired; get a new one")
	}
	return expiry.Add(skew), nil
}

func (t *Token) moment(claim string) (time.Time, error) {
	const year9999 = 253402300799
	value, present := t.Claims[claim]
	if !present {
		return time.Time{}, nil
	}
	seconds, ok := value.(float64)
	if !ok {
		return time.Time{}, auth.BadToken("the token's %s is not a number of seconds", claim)
	}
	return time.Unix(int64(min(max(seconds, 0), year9999)), 0), nil
}
