package outbound

import (
	"context"
	"net/http"
)

// Credential is a fixed key, or else OpenID tokens, or neither.
type Credential struct {
	Key    string
	Tokens *Tokens
}

// Add sets a request's Authorization header, and returns the secret in it, or "".
func (c Credential) Add(ctx context.Context, h http.Header) (secret string, err error) {
	if secret = c.Key; secret == "" && c.Tokens != nil {
		secret, err = c.Tokens.Get(ctx)
	}
	if secret != "" {
		h.Set("Authorization", "Bearer "+secret)
	}
	return secret, err
}

// Note takes the status of the reply to a request with that secret.
func (c Credential) Note(secret string, status int) {
	if status == http.StatusUnauthorized && c.Tokens != nil {
		c.Tokens.Refused(secret)
	}
}
