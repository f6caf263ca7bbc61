// Package inventory lists and counts what the identities directory holds, for operators. Nothing in it is a secret.
package inventory

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"feedgate/store/identity"
)

// Identity is one usable entry of a file.
type Identity struct {
	ID          string            `json:"id,omitempty"` // of a key or a certificate identity
	File        string            `json:"file"`
	Position    int               `json:"position"`
	Line        int               `json:"line"`
	Type        string            `json:"type"`
	Owner       string            `json:"owner"`
	DN          string            `json:"dn,omitempty"`
	Algorithm   string            `json:"algorithm,omitempty"`
	Expiry      time.Time         `json:"expiry,omitzero"`
	Expired     bool              `json:"expired"`
	Revoked     bool              `json:"revoked,omitempty"`
	Superseded  bool              `json:"superseded,omitempty"` // its owner has a later one of its type, and for a certificate of its DN
	Meta        map[string]string `json:"meta,omitempty"`
	Terms       string            `json:"terms,omitempty"`
	Authorities []string          `json:"authorities,omitempty"`
	// The latest use on any node that answered.
	LastUse     time.Time `json:"lastUse,omitzero"`
	LastUseNode string    `json:"lastUseNode,omitempty"`
}

// Printable brings a time within the years that RFC 3339 can write. Files say "never" with the largest number there is.
func Printable(t time.Time) time.Time {
	first, last := time.Date(1, 1, 2, 0, 0, 0, 0, time.UTC), time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)
	switch {
	case t.After(last):
		return last
	case t.Before(first) && !t.IsZero():
		return first
	}
	return t.UTC()
}

// Filter picks identities. A zero field picks all, except that what only grants, groups or limits is listed only when
// Type names it.
type Filter struct {
	Owner, File, Type string
	Text              string // in the id, owner, DN or file name, ignoring case
	// An identity without an expiry is after every time. One that is revoked is at none.
	ExpiresAfter, ExpiresBy time.Time
	Lapsing                 bool // only those that are neither superseded nor revoked
	Revoked                 bool
}

func (f Filter) picks(file string, e identity.Entry) bool {
	mentions := func(text string) bool { return strings.Contains(strings.ToLower(text), f.Text) }
	return (f.Owner == "" || e.Owner == f.Owner) &&
		(f.Type == "" && proves(e) || strings.EqualFold(e.Type, f.Type)) &&
		(f.Text == "" || mentions(e.Owner) || mentions(e.DN) || mentions(file) || idOf(e) == f.Text)
}

func (f Filter) spans(expiry time.Time, s standing) bool {
	switch {
	case s.revoked:
		return f.ExpiresAfter.IsZero() && f.ExpiresBy.IsZero() && !f.Lapsing
	case f.Revoked, f.Lapsing && s.superseded:
		return false
	case expiry.IsZero():
		return f.ExpiresBy.IsZero()
	}
	return (f.ExpiresAfter.IsZero() || expiry.After(f.ExpiresAfter)) && (f.ExpiresBy.IsZero() || !expiry.After(f.ExpiresBy))
}

func idOf(e identity.Entry) string {
	if e.Credential == (identity.Credential{}) {
		return ""
	}
	return e.Credential.ID()
}

// Find returns what the filter picks, in order of file and position, and without Meta. The census ignores the filter's
// times and states, so that it can serve to choose them.
func Find(view *identity.View, f Filter, now time.Time) (found []*Identity, census Census) {
	f.Text = strings.ToLower(f.Text)
	all := Survey(view, now)
	for _, e := range all.entries {
		if f.File != "" && e.file != f.File || !f.picks(e.file, *e.Entry) {
			continue
		}
		s := all.standingOf(e)
		if census.add(e.Expiry, s, now); f.spans(e.Expiry, s) {
			found = append(found, &Identity{
				ID: idOf(*e.Entry), File: e.file, Position: e.Position, Line: e.Line, Type: e.Type, Owner: e.Owner, DN: e.DN, Algorithm: e.Algorithm,
				Expiry: Printable(e.Expiry), Expired: hasExpired(e.Expiry, now), Revoked: s.revoked, Superseded: s.superseded,
				Terms: e.Terms, Authorities: e.Authorities,
			})
		}
	}
	return found, census
}

// AddMeta fills in the Meta of some of what Find returned for the same view.
func AddMeta(view *identity.View, list []*Identity) {
	for _, id := range list {
		entries := view.File(id.File).MetaAt(id.Position)
		id.Meta = maps.Collect(entries.All())
	}
}

// RevokedIn returns the ids of the first hundred of a file's entries that are revoked.
func RevokedIn(view *identity.View, name string) (ids []string) {
	if file := view.File(name); file != nil && len(view.Revocations()) > 0 {
		for _, e := range file.Entries() {
			if view.Revocation(e.Credential) != nil && len(ids) < 100 {
				ids = append(ids, e.Credential.ID())
			}
		}
	}
	return ids
}

// Orders lists what Sort can sort by. The first is the usual one.
func Orders() []string { return []string{"expiry", "owner", "type", "file"} }

// Sort puts what the order leaves equal by expiry: the next to expire first, then those that never do, then the expired
// and the revoked. Every node gives the same order.
func Sort(list []*Identity, order string) {
	rank := func(id *Identity) int {
		switch {
		case id.Expired || id.Revoked:
			return 2
		case id.Expiry.IsZero():
			return 1
		}
		return 0
	}
	slices.SortFunc(list, func(a, b *Identity) int {
		switch {
		case order == "owner" && a.Owner != b.Owner:
			return cmp.Compare(a.Owner, b.Owner)
		case order == "type" && a.Type != b.Type:
			return cmp.Compare(a.Type, b.Type)
		case order == "file":
			return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Position, b.Position))
		}
		if first := cmp.Or(cmp.Compare(rank(a), rank(b)), a.Expiry.Compare(b.Expiry)); first != 0 {
			return first
		}
		return cmp.Or(cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.File, b.File), cmp.Compare(a.Position, b.Position))
	})
}

// LastExpiry returns when the last of a file's entries expires, or zero if it has none or one never does.
func LastExpiry(file *identity.File) (last time.Time) {
	for _, e := range file.Entries() {
		if e.Expiry.IsZero() {
			return time.Time{}
		}
		if last.IsZero() || e.Expiry.After(last) {
			last = e.Expiry
		}
	}
	return Printable(last)
}

// Skips reports whether some of a file's entries are not in force.
func Skips(file *identity.File) bool {
	return slices.ContainsFunc(file.Problems, func(p identity.Problem) bool { return p.Skipped })
}
