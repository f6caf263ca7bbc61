package identity

import (
	"errors"
	"fmt"
	"slices"

	"feedgate/store/identity/jsondoc"
	"feedgate/store/identity/passhash"
)

// KindTimeBase is the File.Kind of tbwg.users.json and its like.
const KindTimeBase = "TimeBase users and keys"

const (
	timeBaseUsers index = "TimeBase user"
	apiKeys       index = "API key"
)

// User is a TimeBase user. Callers must not modify it.
type User struct {
	Password    *passhash.Hash // nil if the user has only API keys, or logs in through SSO
	Authorities []string
	Source      string
}

func timeBaseKind() kind {
	return kind{name: KindTimeBase, sign: `"apiKeys" or "users" with "username"`, matches: holdsTimeBase, parse: parseTimeBase}
}

// holdsTimeBase also claims {"users": []}, which is what is left when the last user is removed.
func holdsTimeBase(s source) bool {
	var users jsondoc.Value
	others := 0
	_ = s.json.Bind(jsondoc.Fields{"users": &users}, func(string, jsondoc.Value) { others++ }) // parsing reports a repeat
	empty := users.IsList() && others == 0
	for user := range users.Items() {
		if empty = false; user.Has("username") && !user.Has("token") {
			return true
		}
	}
	return empty || s.json.Has("apiKeys")
}

func parseTimeBase(s source, b *builder) error {
	var users, keys jsondoc.Value
	if err := s.json.Bind(jsondoc.Fields{"users": &users, "apiKeys": &keys}, b.warnUnknown(0)); err != nil {
		return err
	}
	var hashes []*passhash.Hash
	position := 0
	for item := range users.Items() {
		position++
		if user, err := addUser(item, position, b); err != nil {
			b.reject(position, item.Line(), err)
		} else if user.Password != nil {
			hashes = append(hashes, user.Password)
		}
	}
	b.put(decoys, string(timeBaseUsers), hashes)
	for item := range keys.Items() {
		position++
		if err := addAPIKey(item, position, b); err != nil {
			b.reject(position, item.Line(), err)
		}
	}
	return nil
}

func addUser(item jsondoc.Value, position int, b *builder) (*User, error) {
	var name, password, authorities jsondoc.Value
	err := item.Bind(jsondoc.Fields{"username": &name, "password": &password, "authorities": &authorities}, b.warnUnknown(position))
	if err != nil {
		return nil, err
	}
	if err := CheckUser(text(name)); err != nil {
		return nil, fmt.Errorf("username: %w", err)
	}
	user := &User{Source: b.source(position)}
	if user.Authorities, err = b.words(authorities, "authorities"); err != nil {
		return nil, err
	}
	entry, secret := listed{Position: position, Line: item.Line(), Type: "USER", Owner: text(name), Authorities: user.Authorities}, ""
	if hash, scalar := password.Text(); !scalar {
		return nil, errors.New("password must be one hash")
	} else if hash != "" {
		if user.Password, err = passhash.Parse(hash); err != nil {
			return nil, fmt.Errorf("password: %w", err)
		}
		entry.Algorithm, secret = user.Password.Algorithm(), fmt.Sprint(user.Password.ID())
	}
	b.define(timeBaseUsers, text(name), secret, position, user)
	b.list(entry)
	return user, nil
}

// User returns a TimeBase user with the authorities of all its entries, or nil.
func (v *View) User(name string) *User {
	all := defined[*User](v, timeBaseUsers, name)
	switch len(all) {
	case 0:
		return nil
	case 1:
		return all[0]
	}
	merged := *all[0]
	for _, other := range all[1:] {
		merged.Authorities = Union(merged.Authorities, other.Authorities)
	}
	return &merged
}

// DecoyUser is DecoyPassword for TimeBase users.
func (v *View) DecoyUser(name string) *passhash.Hash { return v.decoy(timeBaseUsers, name) }

// Union returns the authorities that are in either list, and changes neither.
func Union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}
