package auth

import (
	"slices"
	"time"

	"feedgate/store/identity"
	"feedgate/store/identity/dn"
)

// standing ties a principal to the data feed identity that proved it.
type standing struct {
	id   *identity.Identity
	seen *identity.View // taken before id was found
	view func() *identity.View
	name *dn.Name // in place of id, for a certificate that has no identity
}

// Stands reports whether the credential has been neither revoked nor narrowed since it was checked. Its ordinary
// expiry does not count, so that an upload which began in time may finish. It is cheap.
func (p *Principal) Stands() bool {
	if s := p.standing; s.id != nil {
		if view := s.view(); view != s.seen && !stillHolds(view, s.id) {
			return false
		}
	} else if s.name != nil && s.view().RevokedDN(*s.name) != nil {
		return false
	}
	return p.Terms == nil || p.Terms.Current == nil || p.Terms.Current()
}

// stillHolds takes an expiry that was brought forward, and has passed, for a revocation.
func stillHolds(view *identity.View, held *identity.Identity) bool {
	var found []*identity.Identity
	if held.Key != nil {
		found = view.AppendByHash(nil, held.Key.ID())
	} else {
		found = view.AppendByDN(nil, held.DN)
	}
	return slices.ContainsFunc(found, func(id *identity.Identity) bool {
		return id.Owner == held.Owner && slices.Equal(id.Meta.Encode(), held.Meta.Encode()) &&
			(!id.Expired(time.Now()) || !id.Expiry().Before(held.Expiry()))
	})
}

// Revoked refuses a request whose principal no longer Stands.
func (p *Principal) Revoked() *Refusal {
	code := CodeBadToken
	switch p.Scheme {
	case SchemeDataFeedKey:
		code = CodeBadKey
	case SchemeCertificateIdentity, SchemeCertificate:
		code = CodeUnknownDN
	}
	return Unauthorized(code, "the credential was revoked or changed while the request was open, and nothing was stored")
}
