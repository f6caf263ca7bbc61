package oauth

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/fsm"
)

const (
	keysRecord  = "oauth/signing-keys"
	keysFormat  = 1
	keyBits     = 2048
	maxKeys     = 16
	quorumWait  = 10 * time.Second
	signedFor   = time.Minute // how long a node that lags may go on signing with the key before
	suppliedKey = "settings"
)

// Records is the part of the store that replicates the signing keys.
type Records interface {
	State() *fsm.State
	PutRecord(ctx context.Context, name string, data []byte, prev uint64) error
}

// storedKeys is the record. Its first key signs; the others only verify, and have lost their private half.
type storedKeys struct {
	Format int         `json:"format"`
	Keys   []storedKey `json:"keys"`
}

type storedKey struct {
	ID      string    `json:"id"`
	Private []byte    `json:"private,omitempty"` // PKCS #1
	Public  []byte    `json:"public"`
	Until   time.Time `json:"until,omitzero"` // when its last token has expired

	public *rsa.PublicKey
}

// keySet is one version of the record, parsed.
type keySet struct {
	version uint64
	keys    []storedKey
	signer  *rsa.PrivateKey // nil if there is no key yet
	spread  atomic.Bool     // the other nodes have been given time to get this version
}

func (s *keySet) find(id string, now time.Time) *rsa.PublicKey {
	for _, key := range s.keys {
		if (key.ID == id || key.ID == suppliedKey) && (key.Until.IsZero() || now.Before(key.Until)) {
			return key.public
		}
	}
	return nil
}

// keyring holds the key from the settings, or else follows the record.
type keyring struct {
	records  Records
	spread   func(ctx context.Context, version uint64)
	longest  time.Duration // the life of any token
	supplied *keySet
	parsed   atomic.Pointer[keySet]
	changing chan struct{} // a lock, so that a burst of first logins makes one key
}

func fixedKeys(key *rsa.PrivateKey) *keySet {
	set := &keySet{signer: key, keys: []storedKey{{ID: suppliedKey, public: &key.PublicKey}}}
	set.spread.Store(true)
	return set
}

// current answers from memory.
func (k *keyring) current() (*keySet, error) {
	if k.supplied != nil {
		return k.supplied, nil
	}
	record := k.records.State().Record(keysRecord)
	if record == nil {
		return &keySet{}, nil
	}
	if set := k.parsed.Load(); set != nil && set.version == record.Version {
		return set, nil
	}
	set, err := parseKeys(record)
	if err != nil {
		return nil, fmt.Errorf("the cluster's signing keys cannot be read: %w", err)
	}
	k.parsed.Store(set)
	return set, nil
}

func parseKeys(record *fsm.Entry) (set *keySet, err error) {
	var stored storedKeys
	if json.Unmarshal(record.Data, &stored) != nil || stored.Format != keysFormat || len(stored.Keys) == 0 {
		return nil, fmt.Errorf("they have format %d, and this release reads %d; upgrade this node", stored.Format, keysFormat)
	}
	set = &keySet{version: record.Version, keys: stored.Keys}
	for i := range set.keys {
		if set.keys[i].public, err = x509.ParsePKCS1PublicKey(set.keys[i].Public); err != nil {
			return nil, err
		}
	}
	set.signer, err = x509.ParsePKCS1PrivateKey(set.keys[0].Private)
	return set, err
}

// signing returns a set with a signer, which the other live nodes have too. Only the first key needs a quorum.
func (k *keyring) signing(ctx context.Context) (*keySet, error) {
	set, err := k.current()
	if err == nil && set.signer == nil {
		set, err = k.change(ctx, func(set *keySet) (kept []storedKey, needed bool) { return nil, set.signer == nil })
	}
	if err == nil && !set.spread.Load() {
		k.spread(context.WithoutCancel(ctx), set.version)
		set.spread.Store(true)
	}
	return set, err
}

// Rotation is what became of the signing keys.
type Rotation struct {
	KeyID string `json:"keyId"`
	// Retired counts the earlier keys that still verify the tokens that they signed.
	Retired int `json:"retired"`
}

// ErrSuppliedKey is the error of rotating a key that comes from the settings.
var ErrSuppliedKey = errors.New("the signing key is security.oauth2.privateKey; change it there, on every node")

func (k *keyring) rotate(ctx context.Context, endTokens bool) (Rotation, error) {
	if k.supplied != nil {
		return Rotation{}, ErrSuppliedKey
	}
	set, err := k.change(ctx, func(set *keySet) ([]storedKey, bool) {
		if endTokens || set.signer == nil {
			return nil, true
		}
		kept, now := slices.Clone(set.keys[:min(len(set.keys), maxKeys-1)]), time.Now()
		kept[0].Private, kept[0].Until = nil, now.Add(k.longest+signedFor)
		return slices.DeleteFunc(kept, func(key storedKey) bool { return now.After(key.Until) }), true
	})
	if err != nil {
		return Rotation{}, err
	}
	k.spread(ctx, set.version)
	return Rotation{set.keys[0].ID, len(set.keys) - 1}, nil
}

// change puts a new key before those that plan keeps, if plan says that one is needed.
func (k *keyring) change(ctx context.Context, plan func(*keySet) (kept []storedKey, needed bool)) (*keySet, error) {
	ctx, cancel := context.WithTimeout(ctx, quorumWait)
	defer cancel()
	select {
	case k.changing <- struct{}{}:
		defer func() { <-k.changing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	for ctx.Err() == nil {
		set, err := k.current()
		if err != nil {
			return nil, err
		}
		kept, needed := plan(set)
		if !needed {
			return set, nil
		}
		if err := k.replace(ctx, set, kept); err == nil {
			return k.current()
		} else if !errors.Is(err, fsm.ErrConflict) {
			return nil, fmt.Errorf("a new signing key needs a quorum: %w", err)
		}
	}
	return nil, ctx.Err()
}

func (k *keyring) replace(ctx context.Context, old *keySet, kept []storedKey) error {
	key, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return err
	}
	fresh := storedKey{ID: rand.Text(), Private: x509.MarshalPKCS1PrivateKey(key), Public: x509.MarshalPKCS1PublicKey(&key.PublicKey)}
	data, err := json.Marshal(storedKeys{keysFormat, append([]storedKey{fresh}, kept...)})
	if err != nil {
		return err
	}
	return k.records.PutRecord(ctx, keysRecord, data, old.version)
}
