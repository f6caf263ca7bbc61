package auth

import (
	"context"
	"sort"
	"time"

	"feedgate/auth/internal/keymemory"
	"feedgate/auth/slowhash"
	"feedgate/internal/pause"
	"feedgate/store/identity"
	"feedgate/store/identity/keyhash"
)

const (
	// maxExpiredTries bounds the hashes that serve only to tell "expired" from "wrong".
	maxExpiredTries = 16
	// batchSize bounds the work done for a request before the pool has admitted it.
	batchSize = 128
	// lookEvery is how often a waiting search looks for new files.
	lookEvery = 50 * time.Millisecond
)

// keySearch hashes one key against the identities that it may belong to, the likeliest first.
type keySearch struct {
	*keyAuthenticator
	request       *Request
	key           string
	whole, prefix keymemory.Digest // of the key, and of its BcryptPart
	snapshot      *identity.View
}

// stage is one list of identities to try.
type stage struct {
	class      slowhash.Class
	owner      string
	identities []*identity.Identity
	expired    bool // they are, so a match only changes the refusal
}

// jobID is the same for requests that would run the same hashes.
type jobID struct {
	key   keymemory.Digest
	view  *identity.View
	first *identity.Identity
	owner string
	class slowhash.Class
}

// search starts again if a likelier identity arrives meanwhile. A sender often comes a moment before its file, and would
// otherwise wait behind strangers for hashes that cannot match. No hash is repeated, since misses are remembered.
func (a *keyAuthenticator) search(r *Request, key string) (*identity.Identity, *Refusal) {
	ctx, cancel := context.WithTimeout(r.HTTP.Context(), a.config.SlowHashTimeout.Std())
	defer cancel()
	for {
		s := &keySearch{a, r, key, a.memory.Digest(key), a.memory.Digest(keyhash.BcryptPart(key)), a.view()}
		attempt, end := context.WithCancel(ctx)
		owner := r.Owner
		time.AfterFunc(lookEvery, func() { s.endWhenOutdated(attempt, end, owner) })
		id, refusal := s.run(attempt)
		outdated := attempt.Err() != nil && ctx.Err() == nil
		if end(); id != nil || !outdated {
			return id, refusal
		}
		a.restarts.Add(1)
	}
}

func (s *keySearch) endWhenOutdated(ctx context.Context, end func(), owner string) {
	likeliest := func(view *identity.View) int { return len(view.DerivedFrom(s.key)) + len(view.OpaqueKeysOf(owner)) }
	for seen := s.snapshot; ctx.Err() == nil; pause.For(ctx, lookEvery, nil) {
		if view := s.view(); view != seen {
			if likeliest(view) > likeliest(seen) {
				end()
			}
			seen = view
		}
	}
}

func (s *keySearch) run(ctx context.Context) (*identity.Identity, *Refusal) {
	a, r, key := s.keyAuthenticator, s.request, s.key
	stages, derivedExpired := s.plan(a.now())
	for _, st := range stages {
		for rest := st.identities; len(rest) > 0; {
			var batch []*identity.Identity
			batch, rest = s.untried(rest)
			// Asking after the batch is chosen also catches a match that another request made in the meantime.
			id, expired := a.recall(key, r.Owner)
			if id != nil {
				return id, nil
			}
			if len(batch) == 0 || st.expired && (expired || derivedExpired) {
				break
			}
			if a.pool.Do(ctx, s.job(st, batch)) != nil {
				return nil, Busy()
			}
		}
	}
	id, expired := a.recall(key, r.Owner)
	if id != nil {
		return id, nil
	}
	return nil, s.refusal(expired || derivedExpired)
}

// plan lists the stages. derivedExpired is true if the key's salt leads only to expired identities, which needs no hash.
func (s *keySearch) plan(now time.Time) (stages []stage, derivedExpired bool) {
	opaque, owner := s.opaqueKeysOf(s.snapshot), s.request.Owner
	derived, lapsed := splitExpired(s.snapshot.DerivedFrom(s.key), now)
	owned, ownedExpired := splitExpired(opaque.of(owner), now)
	var others, othersExpired []*identity.Identity
	if !s.config.RequireOwnerHeader && !opaque.tooMany(now) {
		others, othersExpired = splitExpired(opaque.latest, now)
	}
	return []stage{
		{class: slowhash.Proven, identities: derived},
		{class: slowhash.Named, owner: owner, identities: owned},
		{class: slowhash.Blind, identities: others},
		{class: slowhash.Blind, identities: ownedExpired, expired: true},
		{class: slowhash.Blind, identities: othersExpired, expired: true},
	}, len(derived) == 0 && len(lapsed) > 0
}

// splitExpired splits identities that have the latest expiry first, and keeps only those that expired last.
func splitExpired(identities []*identity.Identity, now time.Time) (live, expired []*identity.Identity) {
	n := sort.Search(len(identities), func(i int) bool { return identities[i].Expired(now) })
	return identities[:n], identities[n:min(len(identities), n+maxExpiredTries)]
}

// untried returns the first identities for which only a hash can tell, and those that it did not look at.
func (s *keySearch) untried(identities []*identity.Identity) (batch, rest []*identity.Identity) {
	for rest = identities; len(rest) > 0 && len(batch) < batchSize; rest = rest[1:] {
		if _, known := s.memory.Lookup(s.pair(rest[0].Key)); !known {
			batch = append(batch, rest[0])
		}
	}
	return batch, rest
}

func (s *keySearch) pair(hash *keyhash.Hash) keymemory.Pair {
	if hash.ReadsWholeKey() {
		return keymemory.Pair{Key: s.whole, Hash: hash.ID()}
	}
	return keymemory.Pair{Key: s.prefix, Hash: hash.ID()}
}

// job tries batch until one matches.
func (s *keySearch) job(st stage, batch []*identity.Identity) slowhash.Job {
	return slowhash.Job{
		ID:     jobID{s.whole, s.snapshot, batch[0], st.owner, st.class},
		Client: s.request.Client, Owner: st.owner, Class: st.class,
		Step: func() slowhash.Result {
			for {
				hash := batch[0].Key
				batch = batch[1:]
				matches, ran := s.check(hash)
				result := slowhash.Result{Done: matches || len(batch) == 0, Large: ran && hash.Algorithm() == keyhash.Argon2}
				if ran && !matches {
					result.Wasted = hash.Cost()
				}
				if result.Done || ran {
					return result
				}
			}
		},
	}
}

// check runs the hash, unless its result is known or another worker is running it.
func (s *keySearch) check(hash *keyhash.Hash) (matches, ran bool) {
	pair := s.pair(hash)
	result, _, _ := s.flights.Do(string(pair.Key[:])+string(pair.Hash[:]), func() (any, error) {
		if matches, known := s.memory.Lookup(pair); known {
			return matches, nil
		}
		ran = true
		s.hashes.Add(1)
		if !hash.Matches(s.key) {
			s.memory.Missed(pair)
			return false, nil
		}
		s.noteStored(s.memory.Matched(pair))
		return true, nil
	})
	return result.(bool), ran
}

func (s *keySearch) refusal(expired bool) *Refusal {
	const unknown = "the data feed key is not known"
	header, holder := s.config.DataFeedOwnerMetaKey, s.lapsedHolder(s.key)
	switch {
	case expired:
		return Unauthorized(CodeExpiredKey, "the data feed key has expired; ask for a new one").of(holder)
	case holder.Revoked:
		return revokedKey(holder)
	case s.config.RequireOwnerHeader:
		return Unauthorized(CodeBadKey, unknown+" for the owner in the %s header (receive.requireOwnerHeader)", header).of(holder)
	case s.opaqueKeysOf(s.snapshot).tooMany(s.now()):
		return Unauthorized(CodeBadKey, unknown+", or needs its owner in the %s header: there are more than %d keys that "+
			"cannot be found without it (receive.maxKeysWithoutOwner)", header, s.config.MaxKeysWithoutOwner).of(holder)
	}
	return Unauthorized(CodeBadKey, unknown+"; check the key, and that its identity file is in force").of(holder)
}
