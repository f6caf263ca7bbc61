package auth

import (
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"feedgate/auth/internal/keymemory"
	"feedgate/auth/slowhash"
	"feedgate/store/identity"
	"feedgate/store/identity/keyhash"
)

// keyAuthenticator is the DATA_FEED_KEY scheme. A key is accepted only from memory, which ties it to a hash, and the
// View then says what that hash is worth now. A key that memory cannot place starts a keySearch.
type keyAuthenticator struct {
	config Config
	view   func() *identity.View
	now    func() time.Time
	memory *keymemory.Memory
	pool   *slowhash.Pool
	logger *slog.Logger

	opaque   atomic.Pointer[opaqueKeys]
	flights  singleflight.Group
	hashes   atomic.Uint64
	restarts atomic.Uint64
	warning  rate.Sometimes
}

func newKeyAuthenticator(o Options, memory *keymemory.Memory) *keyAuthenticator {
	return &keyAuthenticator{
		config: o.Config, view: o.View, now: o.Now, memory: memory, pool: o.Pool, logger: o.Logger,
		warning: rate.Sometimes{Interval: time.Minute},
	}
}

// Bearer returns what follows "Bearer" in the Authorization header, or else the whole header, as Stroom reads it.
func (r *Request) Bearer() string {
	value := strings.TrimSpace(r.HTTP.Header.Get("Authorization"))
	if scheme, token, _ := strings.Cut(value, " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return value
}

func (a *keyAuthenticator) Authenticate(r *Request) (*Principal, error) {
	key := r.Bearer()
	switch {
	case !strings.HasPrefix(key, keyhash.Prefix):
		return nil, nil
	case !keyhash.WellFormed(key):
		return nil, Unauthorized(CodeBadKey,
			"the data feed key is malformed (%d characters): expected sdk_ or sdk_000_ and 128 letters and digits; copy it again", len(key))
	case a.config.RequireOwnerHeader && r.Owner == "":
		return nil, Unauthorized(CodeBadKey, "the %s header must come with a data feed key (receive.requireOwnerHeader)", a.config.DataFeedOwnerMetaKey)
	}
	seen := a.view()
	if r := seen.RevokedKey(key); r != nil {
		return nil, revokedKey(Holder{r.Owner, r.Credential.ID(), true})
	}
	id, _ := a.recall(key, r.Owner)
	if id == nil {
		var refusal *Refusal
		if id, refusal = a.search(r, key); refusal != nil {
			return nil, refusal
		}
	}
	return principalOf(SchemeDataFeedKey, standing{id: id, seen: seen, view: a.view}), nil
}

// recall returns the identity that key is known to open now, or nil. expired is true if it has only expired ones.
func (a *keyAuthenticator) recall(key, owner string) (id *identity.Identity, expired bool) {
	view, now := a.view(), a.now()
	var someExpired, someLive bool
	for _, read := range [...]string{key, keyhash.BcryptPart(key)} {
		var buffer [4]*identity.Identity
		held := buffer[:0]
		for _, hash := range a.memory.Hashes(a.memory.Digest(read)) {
			held = view.AppendByHash(held, hash)
		}
		live := withoutExpired(held, now)
		someExpired, someLive = someExpired || len(live) < len(held), someLive || len(live) > 0
		usable := slices.DeleteFunc(live, func(id *identity.Identity) bool { return id.Owner != owner && a.needsOwner(id, view, now) })
		if len(usable) > 0 {
			return preferred(usable, owner), false
		}
	}
	return nil, someExpired && !someLive
}

// needsOwner applies to known keys too, so that the answer does not depend on which node has seen the key before.
func (a *keyAuthenticator) needsOwner(id *identity.Identity, view *identity.View, now time.Time) bool {
	return a.config.RequireOwnerHeader || id.Key.DerivedSalt() == "" && a.opaqueKeysOf(view).tooMany(now)
}

// sweep forgets the keys of identities that are gone, once nobody could be named for them.
func (a *keyAuthenticator) sweep() {
	view := a.view()
	a.opaque.Store(nil) // it may be all that keeps an old View alive
	a.noteStored(a.memory.Sweep(func(hash keyhash.ID) bool {
		return len(view.AppendByHash(nil, hash)) > 0 || view.FormerOwner(identity.Credential(hash)) != ""
	}))
}

func (a *keyAuthenticator) noteStored(err error) {
	if err != nil {
		a.warning.Do(func() {
			a.logger.Warn("verified keys could not be stored; they work, but will be hashed again after a restart", "err", err)
		})
	}
}

// opaqueKeys holds, for one View, the lists of keys that only a slow hash can find. Each has the latest expiry first.
type opaqueKeys struct {
	view   *identity.View
	limit  int                  // receive.maxKeysWithoutOwner
	latest []*identity.Identity // more than limit of them, if there are
	owners sync.Map             // owner to []*identity.Identity, for owners that have any
}

func (a *keyAuthenticator) opaqueKeysOf(view *identity.View) *opaqueKeys {
	keys := a.opaque.Load()
	if keys == nil || keys.view != view {
		limit := a.config.MaxKeysWithoutOwner
		keys = &opaqueKeys{view: view, limit: limit, latest: view.LatestOpaqueKeys(limit + maxExpiredTries)}
		a.opaque.Store(keys)
	}
	return keys
}

func (k *opaqueKeys) tooMany(now time.Time) bool {
	return len(k.latest) > k.limit && !k.latest[k.limit].Expired(now)
}

func (k *opaqueKeys) of(owner string) []*identity.Identity {
	if keys, ok := k.owners.Load(owner); ok {
		return keys.([]*identity.Identity)
	}
	keys := k.view.OpaqueKeysOf(owner)
	if len(keys) > 0 {
		k.owners.Store(strings.Clone(owner), keys)
	}
	return keys
}
