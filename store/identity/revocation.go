package identity

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"time"

	"feedgate/store/identity/dn"
	"feedgate/store/identity/keyhash"
)

// Credential stands for a key's hash, or for a DN and its owner, in whichever file it is listed. It reveals no hash.
type Credential [16]byte

const idLength = 12

// IsID reports whether text has the form of an ID.
func IsID(text string) bool {
	_, err := hex.DecodeString(text)
	return err == nil && len(text) == idLength
}

// ID returns the short name by which operators know an identity.
func (c Credential) ID() string { return hex.EncodeToString(c[:idLength/2]) }

// MarshalText writes all of it in hex.
func (c Credential) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, c[:]), nil }

// UnmarshalText reads what MarshalText wrote.
func (c *Credential) UnmarshalText(text []byte) error {
	if len(text) != 2*len(c) {
		return errors.New("a credential's digest has 32 hex digits")
	}
	_, err := hex.Decode(c[:], text)
	return err
}

// Stored revocations depend on the next two functions, and on keyhash.ID, never changing.
func credentialOfDN(name, owner string) Credential {
	sum := sha256.Sum256([]byte("feedgate dn 1\x00" + name + "\x00" + owner))
	return Credential(sum[:len(Credential{})])
}

// KeyDigest stands for a key under any hash. It covers only what bcrypt reads, so that changing the rest is no way round it.
func KeyDigest(key string) Credential {
	sum := sha256.Sum256([]byte("feedgate revoked key 1\x00" + keyhash.BcryptPart(key)))
	return Credential(sum[:len(Credential{})])
}

// Revocation takes one credential out of force, whatever the files say. Callers must not modify it.
type Revocation struct {
	Credential Credential `json:"credential"`
	// Key is the KeyDigest, if the operator gave the key itself.
	Key   Credential `json:"key,omitzero"`
	Type  string     `json:"type"`
	Owner string     `json:"owner"`
	DN    string     `json:"dn,omitempty"`
	File  string     `json:"file"` // where it was listed then
	Time  time.Time  `json:"time"`
	By    string     `json:"by"`
}

// WithRevocations returns a View that has these changes. A nil value undoes a revocation.
func (v *View) WithRevocations(changes map[Credential]*Revocation) *View {
	next := *v
	next.revoked, next.revokedKeys, next.revokedNames = map[Credential]*Revocation{}, map[Credential]*Revocation{}, map[string]*Revocation{}
	maps.Copy(next.revoked, v.revoked)
	maps.Copy(next.revoked, changes)
	for c, r := range next.revoked {
		if r == nil {
			delete(next.revoked, c)
		} else if r.Key != (Credential{}) {
			next.revokedKeys[r.Key] = r
		} else if r.DN != "" {
			next.revokedNames[r.DN] = r
		}
	}
	return &next
}

// Revocation returns nil unless the credential is revoked.
func (v *View) Revocation(c Credential) *Revocation { return v.revoked[c] }

// Revocations returns all of them. The caller must not modify the map.
func (v *View) Revocations() map[Credential]*Revocation { return v.revoked }

// RevokedKey returns nil unless the key itself was given to be revoked. It costs nothing while no key was.
func (v *View) RevokedKey(key string) *Revocation {
	if len(v.revokedKeys) == 0 {
		return nil
	}
	return v.revokedKeys[KeyDigest(key)]
}

// RevokedDN returns the revocation of one of a name's owners, or nil.
func (v *View) RevokedDN(name dn.Name) *Revocation { return v.revokedNames[name.String()] }

// RevokedDNOf is RevokedDN, preferring the revocation of the given owner.
func (v *View) RevokedDNOf(name dn.Name, owner string) *Revocation {
	return cmp.Or(v.revoked[credentialOfDN(name.String(), owner)], v.RevokedDN(name))
}

// WithRevoked returns a View whose look-ups find revoked identities too. Nothing may be accepted from it.
func (v *View) WithRevoked() *View {
	all := *v
	all.revoked, all.revokedKeys, all.revokedNames = nil, nil, nil
	return &all
}

// formerOwners remembers whose keys were in use on this node when their file went, so that a refusal can name them. It
// has two generations, which bounds it.
type formerOwners struct{ recent, older map[Credential]string }

const formerGeneration = 10_000

func (f formerOwners) with(t *table) formerOwners {
	shared := true
	for i := range t.made {
		id := t.made[i].Load()
		if id == nil || id.Key == nil || f.recent[id.Credential] == id.Owner {
			continue
		}
		if len(f.recent) >= formerGeneration || f.recent == nil {
			f.older, f.recent = f.recent, map[Credential]string{}
		} else if shared {
			f.recent = maps.Clone(f.recent)
		}
		f.recent[id.Credential], shared = id.Owner, false
	}
	return f
}

// FormerOwner returns whose a key was, if it is revoked or its file has lately gone, and otherwise "".
func (v *View) FormerOwner(c Credential) string {
	if r := v.revoked[c]; r != nil {
		return r.Owner
	} else if owner := v.former.recent[c]; owner != "" {
		return owner
	}
	return v.former.older[c]
}
