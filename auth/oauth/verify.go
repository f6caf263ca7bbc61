package oauth

import (
	"context"
	"net/http"
	"slices"
	"time"

	"feedgate/auth"
	"feedgate/auth/bearer"
	"feedgate/store/identity"
)

// Owns reports whether a token has the shape of this server's: a user_name, and neither sub nor iss.
func (s *Server) Owns(t *bearer.Token) bool {
	return t.Has(claimUser) && !t.Has("sub") && !t.Has("iss")
}

// Verify judges an access token. The error is an *auth.Refusal.
func (s *Server) Verify(_ context.Context, t *bearer.Token) (*auth.Principal, error) {
	user, expiry, err := s.check(t)
	if err != nil {
		return nil, err
	}
	if t.Has(claimRefresh) {
		return nil, auth.BadToken("this is a refresh token; send the access token")
	}
	authorities := slices.DeleteFunc(t.List("authorities"), func(a string) bool { return !slices.Contains(user.Authorities, a) })
	current := func() bool {
		set, err := s.keys.current()
		user := s.userOf(t)
		return err == nil && set.find(t.KeyID, time.Now()) != nil && user != nil && auth.Covers(user.Authorities, authorities)
	}
	return &auth.Principal{
		Scheme: auth.SchemeOAuth2, User: t.Text(claimUser), Source: user.Source,
		Terms: &auth.Terms{Limited: true, Authorities: authorities, Expiry: expiry, Current: current},
	}, nil
}

// check is what access and refresh tokens have in common.
func (s *Server) check(t *bearer.Token) (*identity.User, time.Time, error) {
	set, err := s.keys.current()
	if err != nil {
		return nil, time.Time{}, auth.Later(http.StatusServiceUnavailable, 5*time.Second, "%v", err)
	}
	now := time.Now()
	if key := set.find(t.KeyID, now); key == nil || t.Algorithm != "RS256" || !s.Owns(t) || !t.Has("exp") || !t.SignedBy(key) {
		return nil, time.Time{}, auth.BadToken("the token is not signed by a key of this cluster; log in again")
	}
	expiry, err := t.Lifetime(now, 0)
	if err != nil {
		return nil, time.Time{}, err
	}
	user := s.userOf(t)
	if user == nil {
		return nil, time.Time{}, auth.BadToken("the token's user, password or client has been removed; log in again")
	}
	return user, expiry, nil
}

// userOf returns nil if what the token was issued to is gone.
func (s *Server) userOf(t *bearer.Token) *identity.User {
	user := s.options.View().User(t.Text(claimUser))
	if _, known := s.clients[t.Text(claimClient)]; !known || !hasPassword(user, t.Text(claimPassword)) {
		return nil
	}
	return user
}
