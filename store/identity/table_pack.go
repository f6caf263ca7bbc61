package identity

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"
)

// packer makes a table. It keeps none of the identities, which would take several times the table's memory.
type packer struct {
	table
	block strings.Builder
	spans map[string]span
	rows  []packedRow
}

func newPacker() *packer { return &packer{spans: map[string]span{}} }

// add takes a file's identities in the order written.
func (p *packer) add(id *Identity) {
	for _, under := range keysOf(id) {
		p.rows = append(p.rows, packedRow{under.way, p.keep(under.key), int32(len(p.records))})
	}
	p.addRecord(id)
}

func (p *packer) pack(file *File) table {
	rows := p.rows
	p.spans = nil
	slices.SortFunc(rows, func(a, b packedRow) int {
		if order := cmp.Or(cmp.Compare(a.way, b.way), cmp.Compare(a.key.start, b.key.start), cmp.Compare(a.key.end, b.key.end)); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(p.records[b.record].expiryMs, p.records[a.record].expiryMs), cmp.Compare(a.record, b.record)) // as LatestFirst
	})
	members := make([]int32, len(rows))
	for i, r := range rows {
		if i == 0 || r.way != rows[i-1].way || r.key != rows[i-1].key {
			p.groups = append(p.groups, group{r.way, r.key, span{start: uint32(i)}})
		}
		members[i], p.groups[len(p.groups)-1].members.end = r.record, uint32(i+1)
	}
	return table{ // without the room that appending left
		file: file, text: strings.Clone(p.block.String()), records: slices.Clone(p.records), metas: slices.Clone(p.metas),
		groups: slices.Clone(p.groups), members: members, made: make([]atomic.Pointer[Identity], len(p.records)),
	}
}

type packedRow struct {
	way    way
	key    span
	record int32
}

type wayKey struct {
	way way
	key string
}

// keysOf returns what finds id.
func keysOf(id *Identity) []wayKey {
	if id.Key == nil {
		return []wayKey{{byDN, id.DN.String()}}
	}
	hash := id.Key.ID()
	if salt := id.Key.DerivedSalt(); salt != "" {
		return []wayKey{{byHash, string(hash[:])}, {bySalt, salt}}
	}
	return []wayKey{{byHash, string(hash[:])}, {opaqueByOwner, id.Owner}, {allOpaque, ""}}
}

// keep returns the same span for the same text.
func (p *packer) keep(text string) span {
	s, kept := p.spans[text]
	if !kept {
		s = span{uint32(p.block.Len()), uint32(p.block.Len() + len(text))}
		p.block.WriteString(text)
		p.spans[text] = s
	}
	return s
}

func (p *packer) addRecord(id *Identity) {
	r := record{owner: p.keep(id.Owner), dn: p.keep(id.DN.String()), expiryMs: id.expiryMs, position: id.position, line: id.line}
	if id.Key != nil {
		sum, salt := id.Key.Fields()
		r.algorithm, r.sum, r.salt = id.Key.Algorithm(), p.keep(sum), p.keep(salt)
		r.credential = Credential(id.Key.ID())
	} else {
		r.credential = credentialOfDN(id.DN.String(), id.Owner)
	}
	r.meta.start = uint32(len(p.metas))
	for key, value := range id.Meta.All() {
		p.metas = append(p.metas, metaEntry{p.keep(key), p.keep(value)})
	}
	r.meta.end = uint32(len(p.metas))
	p.records = append(p.records, r)
}
