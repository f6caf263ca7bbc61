package auth

import (
	"slices"
	"time"

	"feedgate/store/identity"
	"feedgate/store/identity/dn"
)

// certificateIdentities is the CERTIFICATE_IDENTITY scheme: a verified certificate whose DN has an identity.
type certificateIdentities struct {
	config Config
	view   func() *identity.View
	now    func() time.Time
}

func (c certificateIdentities) Authenticate(r *Request) (*Principal, error) {
	if r.Certificate == nil {
		return nil, nil
	}
	name, view, now := r.Certificate.Name, c.view(), c.now()
	var buffer [4]*identity.Identity
	all := view.AppendByDN(buffer[:0], name)
	live := withoutExpired(all, now)
	var lapsed Holder
	if len(live) == 0 {
		lapsed = holderOfDN(view, name, r.Owner)
	}
	switch {
	case lapsed.Revoked:
		return nil, revokedDN(name, lapsed)
	case len(all) == 0 && len(view.AppendByDN(nil, name.Reversed())) > 0:
		return nil, Unknown(CodeUnknownDN,
			"no identity has the DN %s; one has its parts in the opposite order, so its certificateDn may be written backwards", name)
	case len(all) == 0:
		return nil, Unknown(CodeUnknownDN, "no identity has the DN %s; an operator can add one with `feedgate dn add`", name)
	case len(live) == 0:
		return nil, Unauthorized(CodeUnknownDN, "the identity of the DN %s has expired; ask for a new one", name).of(lapsed)
	}
	chosen := preferred(live, r.Owner)
	if chosen.Owner != r.Owner {
		if c.config.RequireOwnerHeader {
			return nil, Unauthorized(CodeUnknownDN, "the %s header must name the owner of the DN %s (receive.requireOwnerHeader)",
				c.config.DataFeedOwnerMetaKey, name)
		}
		if slices.ContainsFunc(live, func(id *identity.Identity) bool { return id.Owner != chosen.Owner }) {
			return nil, Unauthorized(CodeUnknownDN, "several owners hold the DN %s; name one of them in the %s header",
				name, c.config.DataFeedOwnerMetaKey)
		}
	}
	return principalOf(SchemeCertificateIdentity, standing{id: chosen, seen: view, view: c.view}), nil
}

func revokedDN(name dn.Name, h Holder) *Refusal {
	return Unauthorized(CodeUnknownDN, "the identity of the DN %s was revoked", name).of(h)
}

// holderOfDN is for a name that has no identity in force. A revocation comes before an expiry, and outlasts its file.
func holderOfDN(view *identity.View, name dn.Name, owner string) Holder {
	if r := view.RevokedDNOf(name, owner); r != nil {
		return Holder{r.Owner, r.Credential.ID(), true}
	} else if expired := view.AppendByDN(nil, name); len(expired) > 0 {
		latest := preferred(expired, owner)
		return Holder{Owner: latest.Owner, ID: latest.ID}
	}
	return Holder{}
}

// withoutExpired overwrites identities.
func withoutExpired(identities []*identity.Identity, now time.Time) []*identity.Identity {
	return slices.DeleteFunc(identities, func(id *identity.Identity) bool { return id.Expired(now) })
}

// preferred chooses among the identities that a sender has proved to hold: one of the owner that it names, if there
// is one, and then the one that expires last. It reorders held, which is not empty.
func preferred(held []*identity.Identity, owner string) *identity.Identity {
	slices.SortFunc(held, identity.LatestFirst)
	return held[max(0, slices.IndexFunc(held, func(id *identity.Identity) bool { return id.Owner == owner }))]
}

func principalOf(scheme string, s standing) *Principal {
	id := s.id
	return &Principal{Scheme: scheme, User: id.Owner, Owner: id.Owner, Meta: id.Meta, Source: id.Source(), standing: s}
}
