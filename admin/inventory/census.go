package inventory

import (
	"time"

	"feedgate/store/identity"
)

// Census counts identities by the time that they have left. Each is in one count besides Total and Lapsing.
type Census struct {
	Total      int       `json:"total"`
	Expired    int       `json:"expired"`
	Revoked    int       `json:"revoked"`
	Day        int       `json:"day"`
	Week       int       `json:"week"`
	Month      int       `json:"month"`
	Later      int       `json:"later"`
	Never      int       `json:"never"`
	NextExpiry time.Time `json:"nextExpiry,omitzero"`
	// Lapsing are those of Day that are not superseded, and NextLapse is the next expiry of any that is not.
	Lapsing   int       `json:"lapsing"`
	NextLapse time.Time `json:"nextLapse,omitzero"`
}

// Live counts those that are in force.
func (c Census) Live() int { return c.Total - c.Expired - c.Revoked }

const day = 24 * time.Hour

func (c *Census) add(expiry time.Time, s standing, now time.Time) {
	c.Total++
	switch left := expiry.Sub(now); {
	case s.revoked:
		c.Revoked++
		return
	case expiry.IsZero():
		c.Never++
		return
	case left <= 0:
		c.Expired++
		return
	case left <= day && !s.superseded:
		c.Day, c.Lapsing = c.Day+1, c.Lapsing+1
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
	if !s.superseded && (c.NextLapse.IsZero() || expiry.Before(c.NextLapse)) {
		c.NextLapse = Printable(expiry)
	}
}

// proves is false for the entries that only grant, group or limit.
func proves(e identity.Entry) bool {
	return e.Type != "PERMISSION" && e.Type != "ARGO_ROLES" && e.Type != "ARGO_PROJECT" && e.Type != identity.TypeLimit
}

func hasExpired(expiry, now time.Time) bool { return !expiry.IsZero() && !expiry.After(now) }

// outlasts takes the zero time for never.
func outlasts(expiry, other time.Time) bool {
	return !other.IsZero() && (expiry.IsZero() || expiry.After(other))
}

type placed struct {
	*identity.Entry
	file string
}

type standing struct{ revoked, superseded bool }

// role is what identities must share for one to take another's place.
type role struct{ owner, kind, dn string }

// Population is every entry of a view at one time. Making one copies them all, so it should serve several questions.
type Population struct {
	now     time.Time
	view    *identity.View
	entries []placed
	lasts   map[role]time.Time // the last expiry of those in force
}

// Survey returns the Population of a view.
func Survey(view *identity.View, now time.Time) Population {
	p := Population{now: now, view: view, lasts: map[role]time.Time{}}
	for file := range view.Files() {
		entries := file.Entries()
		for i := range entries {
			e := &entries[i]
			if p.entries = append(p.entries, placed{e, file.Name}); !proves(*e) || hasExpired(e.Expiry, now) || view.Revocation(e.Credential) != nil {
				continue
			}
			if last, seen := p.lasts[role{e.Owner, e.Type, e.DN}]; !seen || outlasts(e.Expiry, last) {
				p.lasts[role{e.Owner, e.Type, e.DN}] = e.Expiry
			}
		}
	}
	return p
}

func (p Population) standingOf(e placed) standing {
	last, seen := p.lasts[role{e.Owner, e.Type, e.DN}]
	return standing{p.view.Revocation(e.Credential) != nil, seen && outlasts(last, e.Expiry)}
}

// Count takes a census of all identities.
func (p Population) Count() (census Census) {
	for _, e := range p.entries {
		if proves(*e.Entry) {
			census.add(e.Expiry, p.standingOf(e), p.now)
		}
	}
	return census
}

// OwnersLapsing counts the owners who can send now, and whose identities will all have expired within a time.
func (p Population) OwnersLapsing(within time.Duration) (count int) {
	lasting := map[string]bool{}
	for r, last := range p.lasts {
		lasting[r.owner] = lasting[r.owner] || outlasts(last, p.now.Add(within))
	}
	for _, lasts := range lasting {
		if !lasts {
			count++
		}
	}
	return count
}
