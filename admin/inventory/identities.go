// Package inventory lists and counts what the identities directory holds, for operators. Nothing in it is a secret.
package inventory

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"feedgate/store/identity"
)

// Identity is one usable entry of a file.
type Identity struct {
	File      string    `json:"file"`
	Position  int       `json:"position"`
	Line      int       `json:"line"`
	Type      string    `json:"type"`
	Owner     string    `json:"owner"`
	DN        string    `json:"dn,omitempty"`
	Algorithm string    `json:"algorithm,omitempty"`
	Expiry    time.Time `json:"expiry,omitzero"`
	Expired   bool      `json:"expired"`
	// The latest use on any node that answered.
	LastUse     time.Time `json:"lastUse,omitzero"`
	LastUseNode string    `json:"lastUseNode,omitempty"`
}

// Census counts identities by the time that they have left. Each is in one count besides Total.
type Census struct {
	Total      int       `json:"total"`
	Expired    int       `json:"expired"`
	Day        int       `json:"day"`
	Week       int       `json:"week"`
	Month      int       `json:"month"`
	Later      int       `json:"later"`
	Never      int       `json:"never"`
	NextExpiry time.Time `json:"nextExpiry,omitzero"`
}

const day = 24 * time.Hour

func (c *Census) add(expiry, now time.Time) {
	c.Total++
	switch left := expiry.Sub(now); {
	case expiry.IsZero():
		c.Never++
		return
	case left <= 0:
		c.Expired++
		return
	case left <= day:
		c.Day++
	case left <= 7*day:
		c.Week++
	case left <= 30*day:
		c.Month++
	default:
		c.Later++
	}
	if c.NextExpiry.IsZero() || expiry.Before(c.NextExpiry) {
		c.NextExpiry = Printable(expiry)
	}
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

// proves is false for the entries that only grant or group.
func proves(e identity.Entry) bool {
	return e.Type != "PERMISSION" && e.Type != "ARGO_ROLES" && e.Type != "ARGO_PROJECT"
}

// Count takes a census of all identities.
func Count(view *identity.View, now time.Time) (census Census) {
	for file := range view.Files() {
		for _, e := range file.Entries() {
			if proves(e) {
				census.add(e.Expiry, now)
			}
		}
	}
	return census
}

// OwnersLapsing counts the owners who can send now, and whose identities will all have expired within a time.
func OwnersLapsing(view *identity.View, now time.Time, within time.Duration) (count int) {
	lasts := map[string]bool{}
	for file := range view.Files() {
		for _, e := range file.Entries() {
			if proves(e) && (e.Expiry.IsZero() || e.Expiry.After(now)) {
				lasts[e.Owner] = lasts[e.Owner] || e.Expiry.IsZero() || e.Expiry.Sub(now) > within
			}
		}
	}
	for _, lasting := range lasts {
		if !lasting {
			count++
		}
	}
	return count
}

// Filter picks identities. A zero field picks all, except that permissions, roles and projects are listed only when Type names them.
type Filter struct {
	Owner, File, Type string
	Text              string // in the owner, DN or file name, ignoring case
	// An identity without an expiry is after every time.
	ExpiresAfter, ExpiresBy time.Time
}

func (f Filter) picks(file string, e identity.Entry) bool {
	mentions := func(text string) bool { return strings.Contains(strings.ToLower(text), f.Text) }
	return (f.Owner == "" || e.Owner == f.Owner) &&
		(f.Type == "" && proves(e) || strings.EqualFold(e.Type, f.Type)) &&
		(f.Text == "" || mentions(e.Owner) || mentions(e.DN) || mentions(file))
}

func (f Filter) spans(expiry time.Time) bool {
	if expiry.IsZero() {
		return f.ExpiresBy.IsZero()
	}
	return (f.ExpiresAfter.IsZero() || expiry.After(f.ExpiresAfter)) && (f.ExpiresBy.IsZero() || !expiry.After(f.ExpiresBy))
}

// Find returns what the filter picks, in order of file and position. The census ignores the filter's times, so that
// it can serve to choose them.
func Find(view *identity.View, f Filter, now time.Time) (found []*Identity, census Census) {
	f.Text = strings.ToLower(f.Text)
	for file := range view.Files() {
		if f.File != "" && file.Name != f.File {
			continue
		}
		for _, e := range file.Entries() {
			if !f.picks(file.Name, e) {
				continue
			}
			if census.add(e.Expiry, now); f.spans(e.Expiry) {
				found = append(found, &Identity{
					File: file.Name, Position: e.Position, Line: e.Line, Type: e.Type, Owner: e.Owner, DN: e.DN, Algorithm: e.Algorithm,
					Expiry: Printable(e.Expiry), Expired: !e.Expiry.IsZero() && !e.Expiry.After(now),
				})
			}
		}
	}
	return found, census
}

// Sort orders identities by owner, or else by expiry: the next to expire first, then those that never do, then the
// expired. Every node gives the same order.
func Sort(list []*Identity, byOwner bool) {
	rank := func(id *Identity) int {
		switch {
		case id.Expired:
			return 2
		case id.Expiry.IsZero():
			return 1
		}
		return 0
	}
	slices.SortFunc(list, func(a, b *Identity) int {
		if byOwner && a.Owner != b.Owner {
			return cmp.Compare(a.Owner, b.Owner)
		}
		if order := cmp.Or(cmp.Compare(rank(a), rank(b)), a.Expiry.Compare(b.Expiry)); order != 0 {
			return order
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
