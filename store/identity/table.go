package identity

import (
	"slices"
	"strings"
	"sync/atomic"

	"feedgate/internal/meta"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/keyhash"
)

// table holds a file's data feed identities in a few blocks without pointers, and makes an Identity when one is first
// found. Each collection follows every pointer, so 100,000 whole identities would cost all requests a twentieth.
type table struct {
	file    *File
	text    string
	records []record
	metas   []metaEntry
	groups  []group
	members []int32 // numbers of records
	made    []atomic.Pointer[Identity]
}

// span is a part of one of a table's blocks.
type span struct{ start, end uint32 }

// record is an Identity. An algorithm of 0 makes it a certificate identity.
type record struct {
	owner, dn, sum, salt span // of text
	meta                 span // of metas
	credential           Credential
	expiryMs             int64
	position, line       int32
	algorithm            keyhash.Algorithm
}

type metaEntry struct{ key, value span } // of text

// group is the identities that one look-up finds in a file.
type group struct {
	way     way
	key     span // of text
	members span // latest expiry first
}

// way is an index of data feed identities.
// A key is opaque if its salt is not derived from it, so that only a slow hash can tell which identity it belongs to.
type way uint8

const (
	byDN way = iota
	byHash
	bySalt
	opaqueByOwner
	allOpaque // under ""
)

func (t *table) at(s span) string { return t.text[s.start:s.end] }

// copyOf is for text that leaves the table, and would otherwise keep all of it alive.
func (t *table) copyOf(s span) string { return strings.Clone(t.at(s)) }

// identity returns the same Identity to every caller.
func (t *table) identity(number int32) *Identity {
	if id := t.made[number].Load(); id != nil {
		return id
	}
	r := &t.records[number]
	id := &Identity{Owner: t.copyOf(r.owner), DN: dn.Restore(t.copyOf(r.dn)), expiryMs: r.expiryMs, file: t.file, position: r.position, line: r.line}
	if id.Credential, id.ID, id.Meta = r.credential, r.credential.ID(), t.metaOf(r); r.algorithm != 0 {
		id.Key = new(keyhash.Restore(r.algorithm, t.copyOf(r.sum), t.copyOf(r.salt)))
	}
	t.made[number].CompareAndSwap(nil, id)
	return t.made[number].Load()
}

func (t *table) metaOf(r *record) meta.Map {
	entries := meta.WithCapacity(int(r.meta.end - r.meta.start))
	for _, e := range t.metas[r.meta.start:r.meta.end] {
		entries.Set(t.copyOf(e.key), t.copyOf(e.value))
	}
	return entries
}

// MetaAt returns the streamMetaData of the data feed identity at a position. Any other entry has none.
func (f *File) MetaAt(position int) meta.Map {
	t := &f.identities
	if i, found := slices.BinarySearchFunc(t.records, position, func(r record, p int) int { return int(r.position) - p }); found {
		return t.metaOf(&t.records[i])
	}
	return meta.Map{}
}

// describe makes no Identity, so that listing all of them leaves none behind.
func (t *table) describe(r *record) Entry {
	e := Entry{Position: int(r.position), Line: int(r.line), Type: TypeDN, Owner: t.copyOf(r.owner), Expiry: expiryOf(r.expiryMs), DN: t.copyOf(r.dn)}
	if e.Credential = r.credential; r.algorithm != 0 {
		e.Type, e.Algorithm = TypeKey, r.algorithm.String()
	}
	return e
}
