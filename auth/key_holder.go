package auth

import (
	"net/http"
	"slices"
	"strings"

	"feedgate/store/identity"
	"feedgate/store/identity/keyhash"
)

func revokedKey(h Holder) *Refusal {
	return Unauthorized(CodeBadKey, "the data feed key was revoked; ask for a new one").of(h)
}

// knownHashes returns those that key has matched on this node.
func (a *keyAuthenticator) knownHashes(key string) []keyhash.ID {
	return slices.Concat(a.memory.Hashes(a.memory.Digest(key)), a.memory.Hashes(a.memory.Digest(keyhash.BcryptPart(key))))
}

// listed returns the identities that key is known to belong to, in force or not, without a slow hash. The latest is first.
func (a *keyAuthenticator) listed(key string) []*identity.Identity {
	all := a.view().WithRevoked()
	found := all.DerivedFrom(key)
	for _, hash := range a.knownHashes(key) {
		found = all.AppendByHash(found, hash)
	}
	slices.SortFunc(found, identity.LatestFirst)
	return slices.Compact(found)
}

// lapsedHolder returns whose key it was, or nothing if an identity in force has it.
func (a *keyAuthenticator) lapsedHolder(key string) Holder {
	view := a.view()
	if listed := a.listed(key); len(listed) > 0 {
		latest := listed[0]
		if revoked := view.Revocation(latest.Credential) != nil; revoked || latest.Expired(a.now()) {
			return Holder{latest.Owner, latest.ID, revoked}
		}
		return Holder{}
	}
	for _, hash := range a.knownHashes(key) {
		if c := identity.Credential(hash); view.FormerOwner(c) != "" {
			return Holder{view.FormerOwner(c), c.ID(), view.Revocation(c) != nil}
		}
	}
	return Holder{}
}

// IdentitiesOf returns the entries that a data feed key belongs to, expired and revoked ones included. It may run slow
// hashes, for which r is the operator's request and owner the sender's owner header.
func (g *Gate) IdentitiesOf(r *http.Request, key, owner string) ([]*identity.Identity, error) {
	key = strings.TrimSpace(key)
	if !keyhash.WellFormed(key) {
		return nil, nil
	}
	request := &Request{HTTP: r, Client: g.proxies.Client(r), Owner: owner}
	if _, refusal := g.keys.search(request, key); refusal != nil && refusal.HTTPStatus != http.StatusUnauthorized {
		return nil, refusal
	}
	return g.keys.listed(key), nil
}
