// Package basic is the data hub's HTTP Basic scheme, against users.json.
package basic

import (
	"strings"

	"feedgate/auth"
	"feedgate/auth/password"
	"feedgate/store/identity"
	"feedgate/store/identity/passhash"
)

type authenticator struct {
	view      func() *identity.View
	passwords *password.Checker
	accounts  *password.Accounts
}

// New returns the BASIC scheme.
func New(view func() *identity.View, passwords *password.Checker) auth.Authenticator {
	return authenticator{view, passwords, &password.Accounts{
		Name:  "data hub user ",
		Decoy: func(user string) *passhash.Hash { return view().DecoyPassword(user) },
		Hash: func(user string) *passhash.Hash {
			if entry := view().Password(user); entry != nil {
				return entry.Hash
			}
			return nil
		},
	}}
}

func (a authenticator) Authenticate(r *auth.Request) (*auth.Principal, error) {
	const prefix = "Basic "
	if h := r.HTTP.Header["Authorization"]; len(h) == 0 || len(h[0]) < len(prefix) || !strings.EqualFold(h[0][:len(prefix)], prefix) {
		return nil, nil
	}
	user, secret, ok := r.HTTP.BasicAuth()
	if !ok {
		return nil, auth.BadToken("the Basic credential is malformed; send user:password in Base64")
	}
	hash, err := a.passwords.Check(r.HTTP.Context(), r.Client, a.accounts, user, secret)
	if err != nil {
		return nil, err
	}
	entry := a.view().Password(user)
	if hash == nil || entry == nil {
		return nil, auth.BadToken("the user or the password is wrong")
	}
	current := func() bool {
		now := a.accounts.Hash(user)
		return now != nil && now.ID() == hash.ID()
	}
	return &auth.Principal{Scheme: auth.SchemeBasic, User: user, Source: entry.Source, Terms: &auth.Terms{Current: current}}, nil
}
