package identity

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"feedgate/internal/meta"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/keyhash"
)

// The types of data feed identity.
const (
	TypeKey = "DATA_FEED_KEY"
	TypeDN  = "CERTIFICATE_DN"
)

// Identity is a data feed key or a certificate identity. Callers must not modify it.
type Identity struct {
	Owner string
	Meta  meta.Map
	Key   *keyhash.Hash // nil for a certificate identity
	DN    dn.Name

	expiryMs       int64
	file           *File
	position, line int32
}

// Expiry returns the moment from which the identity no longer works.
func (id *Identity) Expiry() time.Time { return time.UnixMilli(id.expiryMs).UTC() }

// Expired reports whether the identity no longer works at now.
func (id *Identity) Expired(now time.Time) bool { return now.UnixMilli() >= id.expiryMs }

// Source names the identity's file and position.
func (id *Identity) Source() string { return id.file.Name + " entry " + strconv.Itoa(int(id.position)) }

// LatestFirst orders identities by falling expiry, and equal ones in the same way on every node.
func LatestFirst(a, b *Identity) int {
	return cmp.Or(cmp.Compare(b.expiryMs, a.expiryMs), cmp.Compare(a.file.Name, b.file.Name), cmp.Compare(a.position, b.position))
}

func (id *Identity) describe() Entry {
	e := Entry{Position: int(id.position), Line: int(id.line), Type: TypeDN, Owner: id.Owner, Expiry: id.Expiry(), DN: id.DN.String()}
	if id.Key != nil {
		e.Type, e.Algorithm = TypeKey, id.Key.Algorithm().String()
	}
	return e
}

// A key is opaque if its salt is not derived from it, so that only a slow hash can tell which identity it belongs to.
const (
	byDN          index = "identity by DN"
	byHash        index = "identity by hash"
	bySalt        index = "identity by derived salt"
	opaqueByOwner index = "a file's opaque keys by owner"
	opaqueKeys    index = "a file's opaque keys"
)

func indexIdentities(b *builder, identities []*Identity) {
	var opaque []*Identity
	for _, id := range identities {
		b.list(id)
		if id.Key == nil {
			b.put(byDN, id.DN.String(), id)
			continue
		}
		hash := id.Key.ID()
		b.put(byHash, string(hash[:]), id)
		if salt := id.Key.DerivedSalt(); salt != "" {
			b.put(bySalt, salt, id)
		} else {
			opaque = append(opaque, id)
		}
	}
	if len(opaque) == 0 {
		return
	}
	slices.SortFunc(opaque, LatestFirst)
	b.put(opaqueKeys, "", opaque)
	owners := map[string][]*Identity{}
	for _, id := range opaque {
		owners[id.Owner] = append(owners[id.Owner], id)
	}
	for owner, keys := range owners {
		b.put(opaqueByOwner, owner, keys)
	}
}

// AppendByDN appends the certificate identities of name to found, expired ones included.
func (v *View) AppendByDN(found []*Identity, name dn.Name) []*Identity {
	return lookup(found, v, byDN, name.String())
}

// AppendByHash appends the identities that have this hash to found, expired ones included.
func (v *View) AppendByHash(found []*Identity, hash keyhash.ID) []*Identity {
	return lookup(found, v, byHash, string(hash[:]))
}

// DerivedFrom returns the identities whose salt is derived from key, latest expiry first. Their hashes are unchecked.
func (v *View) DerivedFrom(key string) []*Identity {
	found := lookup[*Identity](nil, v, bySalt, keyhash.DerivedSalt(key))
	slices.SortFunc(found, LatestFirst)
	return found
}

// OpaqueKeysOf returns an owner's identities that DerivedFrom cannot find, latest expiry first.
func (v *View) OpaqueKeysOf(owner string) []*Identity {
	found := slices.Concat(lookup[[]*Identity](nil, v, opaqueByOwner, owner)...)
	slices.SortFunc(found, LatestFirst)
	return found
}

// LatestOpaqueKeys returns the identities that DerivedFrom cannot find, one for each hash and latest expiry first,
// up to n of them. It reads no more than it must of each file.
func (v *View) LatestOpaqueKeys(n int) []*Identity {
	var found []*Identity
	for _, keys := range lookup[[]*Identity](nil, v, opaqueKeys, "") {
		found = append(found, firstOfEachHash(keys, n)...)
	}
	slices.SortFunc(found, LatestFirst)
	return firstOfEachHash(found, n)
}

func firstOfEachHash(keys []*Identity, n int) []*Identity {
	var first []*Identity
	seen := map[keyhash.ID]bool{}
	for _, id := range keys {
		if len(first) == n {
			break
		}
		if !seen[id.Key.ID()] {
			seen[id.Key.ID()] = true
			first = append(first, id)
		}
	}
	return first
}
