package dsh

import (
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/http"
	"time"

	"feedgate/fsm"
	"feedgate/store/identity"
)

const (
	keyRecord  = "dsh/token-key"
	keyFormat  = 1 // the record's first byte
	keyBytes   = 32
	quorumWait = 5 * time.Second
)

// keyring derives signing keys from one random key in the cluster's state. That key has nothing to do with the
// cluster's secret, so tokens outlive a change of it.
type keyring struct {
	store    Store
	creating chan struct{}
}

func newKeyring(store Store) *keyring { return &keyring{store, make(chan struct{}, 1)} }

// keyFor returns a key that signs only one kind of token, for one tenant, under one API key.
func (k *keyring) keyFor(ctx context.Context, kind tokenKind, tenant *identity.Tenant) ([]byte, error) {
	record := k.store.State().Record(keyRecord)
	if record == nil {
		err := k.create(ctx)
		if record = k.store.State().Record(keyRecord); err != nil || record == nil {
			return nil, busy(http.StatusServiceUnavailable, "the cluster's first token needs a quorum; try again")
		}
	}
	if len(record.Data) != 1+keyBytes || record.Data[0] != keyFormat {
		return nil, busy(http.StatusServiceUnavailable, "a newer release of feedgate wrote the token key; upgrade this node")
	}
	return hkdf.Key(sha256.New, record.Data[1:], tenant.KeyDigest[:], string(kind)+"\x00"+tenant.Name, keyBytes)
}

// create also serves a node that has not yet heard of another's key: losing to it brings it here.
func (k *keyring) create(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, quorumWait)
	defer cancel()
	select {
	case k.creating <- struct{}{}:
		defer func() { <-k.creating }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if k.store.State().Record(keyRecord) != nil {
		return nil
	}
	data := make([]byte, 1+keyBytes)
	data[0] = keyFormat
	_, _ = rand.Read(data[1:]) // never fails
	if err := k.store.PutRecord(ctx, keyRecord, data, 0); !errors.Is(err, fsm.ErrConflict) {
		return err
	}
	return nil
}
