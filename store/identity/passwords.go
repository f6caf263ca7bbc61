package identity

import (
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"feedgate/store/identity/passhash"
)

// KindPasswords is the File.Kind of users.json and its like.
const KindPasswords = "data hub passwords"

const (
	hubUsers index = "data hub user"
	// decoys holds, under the name of a user index, a []*passhash.Hash of each file.
	decoys index = "a file's password hashes"
)

// Password is a user's entry in users.json.
type Password struct {
	Hash   *passhash.Hash
	Source string
}

func passwordsKind() kind {
	return kind{name: KindPasswords, sign: "users.json with a hash for each user", matches: holdsPasswords, parse: parsePasswords}
}

// holdsPasswords goes by shape as well as name: tbwg.users.json, like every other kind, has a list at the top.
func holdsPasswords(s source) bool {
	if name := strings.ToLower(s.name); name != "users.json" && !strings.HasSuffix(name, ".users.json") {
		return false
	}
	members, texts := 0, 0
	for _, value := range s.json.Members() {
		if members++; value.IsList() {
			return false
		} else if text(value) != "" {
			texts++
		}
	}
	return s.json.IsObject() && (members == 0 || texts > 0)
}

func parsePasswords(s source, b *builder) error {
	var hashes []*passhash.Hash
	position := 0
	for user, value := range s.json.Members() {
		position++
		hash, err := passhash.Parse(text(value))
		if strings.Contains(user, ":") {
			err = errors.New("HTTP Basic cannot carry a user name with a colon")
		}
		if nameErr := CheckUser(user); nameErr != nil {
			err = nameErr
		}
		if err != nil {
			b.reject(position, value.Line(), err)
			continue
		}
		b.define(hubUsers, user, fmt.Sprint(hash.ID()), position, &Password{hash, b.source(position)})
		b.list(listed{Position: position, Line: value.Line(), Type: "PASSWORD", Owner: user, Algorithm: hash.Algorithm()})
		hashes = append(hashes, hash)
	}
	b.put(decoys, string(hubUsers), hashes)
	return nil
}

// Password returns a user's entry in users.json, or nil.
func (v *View) Password(user string) *Password {
	if all := defined[*Password](v, hubUsers, user); len(all) > 0 {
		return all[0]
	}
	return nil
}

// DecoyPassword returns a hash that takes as long as a real user's, to run for an unknown one. It is nil if
// users.json has nobody.
func (v *View) DecoyPassword(user string) *passhash.Hash { return v.decoy(hubUsers, user) }

// decoy gives a name the same hash each time, and names the mix of costs that the real users have.
func (v *View) decoy(in index, user string) *passhash.Hash {
	files := slices.DeleteFunc(lookup[[]*passhash.Hash](nil, v, decoys, string(in)), func(h []*passhash.Hash) bool { return len(h) == 0 })
	if len(files) == 0 {
		return nil
	}
	slices.SortFunc(files, func(a, b []*passhash.Hash) int {
		first, second := a[0].ID(), b[0].ID()
		return slices.Compare(first[:], second[:])
	})
	salt, sum := files[0][0].ID(), fnv.New64a()
	_, _ = sum.Write(append(salt[:], user...))
	pick := sum.Sum64()
	hashes := files[pick>>32%uint64(len(files))]
	return hashes[pick%uint64(len(hashes))]
}
