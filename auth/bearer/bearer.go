// Package bearer gives each JWT to the one scheme that may judge it, and is itself the data hub's JWT scheme.
//
// The shape of a token picks the scheme, before any signature is checked. So no scheme refuses another's token, and
// none accepts it, even if two of them trust the same key.
package bearer

import (
	"context"

	"feedgate/auth"
)

// Issuer is a scheme that knows its own tokens by sight.
type Issuer interface {
	Owns(t *Token) bool
	// Verify returns an *auth.Refusal for a bad token.
	Verify(ctx context.Context, t *Token) (*auth.Principal, error)
}

// Router holds the JWT schemes that are on. The others are nil.
type Router struct {
	BuiltIn, SSO Issuer
	Hub          *Hub
	// SSOTakesAnyIssuer gives SSO the tokens that nothing else owns, as validateIssuer: false asks.
	SSOTakesAnyIssuer bool
}

type impatient struct{}

// MayWait reports whether a token may wait for an outside party. On a sender's request it may not.
func MayWait(ctx context.Context) bool { return ctx.Value(impatient{}) == nil }

// Authenticate judges the JWT in the Authorization header, if there is one.
func (r *Router) Authenticate(request *auth.Request) (*auth.Principal, error) {
	if raw := request.Bearer(); looksLikeJWT(raw) {
		return r.Verify(context.WithValue(request.HTTP.Context(), impatient{}, true), raw)
	}
	return nil, nil
}

// Verify judges a bare token. The error is an *auth.Refusal.
func (r *Router) Verify(ctx context.Context, raw string) (*auth.Principal, error) {
	t, err := Parse(raw)
	if err != nil {
		return nil, err
	}
	for _, issuer := range []Issuer{r.SSO, r.BuiltIn} {
		if issuer != nil && issuer.Owns(t) {
			return issuer.Verify(ctx, t)
		}
	}
	if r.Hub != nil {
		if key := r.Hub.signer(t); key != nil {
			return r.Hub.admit(t, key)
		}
	}
	if r.SSO != nil && r.SSOTakesAnyIssuer {
		return r.SSO.Verify(ctx, t)
	}
	return nil, auth.BadToken("the token is not from an issuer, or signed by a key, that is trusted here")
}
