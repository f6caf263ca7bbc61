package auth

import (
	"slices"
	"time"
)

// Authorities that a user's record or a group may grant.
const (
	AuthorityRead     = "TB_ALLOW_READ"
	AuthorityWrite    = "TB_ALLOW_WRITE"
	AuthorityAdmin    = "FEEDGATE_ADMIN"     // all of the admin API
	AuthorityReadOnly = "FEEDGATE_READ_ONLY" // the calls of the admin API that change nothing
)

// Terms are what a credential allows, and for how long. They sit behind a pointer so that the Principal of a data
// feed key, which has none, stays small.
type Terms struct {
	// Limited is true if the credential may do only what Authorities allow, even when there are none.
	Limited     bool
	Authorities []string
	// Subject and DisplayName, if set, are Stroom's own names for the user, which its items carry.
	Subject, DisplayName string
	// Expiry is zero if the credential has none.
	Expiry time.Time
	// Current, if set, reports whether the credential still stands with these authorities. It is cheap.
	Current func() bool
}

// Has reports whether the principal holds an authority.
func (p *Principal) Has(authority string) bool {
	return p.Terms != nil && slices.Contains(p.Terms.Authorities, authority)
}

// Valid reports whether the credential has neither expired, nor been revoked or narrowed, since it was checked.
// It is for connections that outlive a request.
func (p *Principal) Valid(now time.Time) bool {
	t := p.Terms
	return (t == nil || t.Expiry.IsZero() || now.Before(t.Expiry)) && p.Stands()
}

// Covers reports whether held includes all of wanted.
func Covers(held, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(authority string) bool { return !slices.Contains(held, authority) })
}
