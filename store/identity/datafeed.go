package identity

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"
	"strconv"
	"time"

	"feedgate/internal/meta"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/internal/trie"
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
	// ID is Credential.ID.
	ID         string
	Credential Credential

	expiryMs       int64
	file           *File
	position, line int32
}

// Expiry returns the moment from which the identity no longer works.
func (id *Identity) Expiry() time.Time { return expiryOf(id.expiryMs) }

func expiryOf(ms int64) time.Time { return time.UnixMilli(ms).UTC() }

// Expired reports whether the identity no longer works at now.
func (id *Identity) Expired(now time.Time) bool { return now.UnixMilli() >= id.expiryMs }

// Source names the identity's file and position.
func (id *Identity) Source() string { return id.file.Name + " entry " + strconv.Itoa(int(id.position)) }

// LatestFirst orders identities by falling expiry, and equal ones in the same way on every node.
func LatestFirst(a, b *Identity) int {
	return cmp.Or(cmp.Compare(b.expiryMs, a.expiryMs), cmp.Compare(a.file.Name, b.file.Name), cmp.Compare(a.position, b.position))
}

// groupRef is one of a table's groups.
type groupRef struct {
	table  *table
	number int32
}

func (v *View) groupHash(w way, key string) uint64 { return maphash.String(v.seed, key) + uint64(w) }

func (v *View) groupItems(f *File) []trie.Item[groupRef] {
	t := &f.identities
	items := make([]trie.Item[groupRef], len(t.groups))
	for i, g := range t.groups {
		items[i] = trie.Item[groupRef]{Hash: v.groupHash(g.way, t.at(g.key)), Value: groupRef{t, int32(i)}}
	}
	return items
}

// find yields each file's table that has identities under key, with their numbers, latest expiry first.
func (v *View) find(w way, key string) iter.Seq2[*table, []int32] {
	return func(yield func(*table, []int32) bool) {
		for _, item := range v.groups.Find(v.groupHash(w, key)) {
			t := item.Value.table
			if g := &t.groups[item.Value.number]; g.way == w && t.at(g.key) == key && !yield(t, t.members[g.members.start:g.members.end]) {
				return
			}
		}
	}
}

// appendFound leaves out what is revoked, as every look-up does.
func (v *View) appendFound(found []*Identity, w way, key string) []*Identity {
	for t, numbers := range v.find(w, key) {
		for _, number := range numbers {
			if v.revoked[t.records[number].credential] == nil {
				found = append(found, t.identity(number))
			}
		}
	}
	return found
}

// AppendByDN appends the certificate identities of name to found, expired ones included.
func (v *View) AppendByDN(found []*Identity, name dn.Name) []*Identity {
	return v.appendFound(found, byDN, name.String())
}

// AppendByHash appends the identities that have this hash to found, expired ones included.
func (v *View) AppendByHash(found []*Identity, hash keyhash.ID) []*Identity {
	return v.appendFound(found, byHash, string(hash[:]))
}

// DerivedFrom returns the identities whose salt is derived from key, latest expiry first. Their hashes are unchecked.
func (v *View) DerivedFrom(key string) []*Identity {
	found := v.appendFound(nil, bySalt, keyhash.DerivedSalt(key))
	slices.SortFunc(found, LatestFirst)
	return found
}

// OpaqueKeysOf returns an owner's identities that DerivedFrom cannot find, latest expiry first.
func (v *View) OpaqueKeysOf(owner string) []*Identity {
	found := v.appendFound(nil, opaqueByOwner, owner)
	slices.SortFunc(found, LatestFirst)
	return found
}

// LatestOpaqueKeys returns the identities that DerivedFrom cannot find, one for each hash and latest expiry first,
// up to n of them. It reads no more than it must of each file.
func (v *View) LatestOpaqueKeys(n int) []*Identity {
	var found []*Identity
	for t, numbers := range v.find(allOpaque, "") {
		found = append(found, v.firstOfEachHash(len(numbers), func(i int) *Identity { return t.identity(numbers[i]) }, n)...)
	}
	slices.SortFunc(found, LatestFirst)
	return v.firstOfEachHash(len(found), func(i int) *Identity { return found[i] }, n)
}

// firstOfEachHash returns up to n of count keys.
func (v *View) firstOfEachHash(count int, key func(int) *Identity, n int) []*Identity {
	var first []*Identity
	seen := map[keyhash.ID]bool{}
	for i := 0; i < count && len(first) < n; i++ {
		if id := key(i); !seen[id.Key.ID()] && v.revoked[id.Credential] == nil {
			seen[id.Key.ID()] = true
			first = append(first, id)
		}
	}
	return first
}
