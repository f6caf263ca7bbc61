package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"feedgate/fsm"
	"feedgate/internal/release"
	"feedgate/store/identity"
)

func revocationName(c identity.Credential) string {
	return fmt.Sprintf("%s%x", fsm.RevocationPrefix, c[:])
}

// Revoke takes one credential out of force on every node, under any file name. It needs a quorum, and every member
// upgraded. Repeating it changes nothing, unless it adds the key's digest.
func (s *Store) Revoke(ctx context.Context, r identity.Revocation) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return s.changeRevocation(ctx, r.Credential, func(name string, prev uint64) error {
		if was := s.View().Revocation(r.Credential); was != nil && (r.Key == was.Key || r.Key == identity.Credential{}) {
			return nil
		}
		return s.PutRecordNeeding(ctx, release.Second, name, data, prev)
	})
}

// RevokesKeyItself reports whether a revocation's record also stops the same key under another salt.
func RevokesKeyItself(record []byte) bool {
	var r identity.Revocation
	return json.Unmarshal(record, &r) == nil && r.Key != identity.Credential{}
}

// UndoRevocation lets the files decide about a credential again. It needs a quorum.
func (s *Store) UndoRevocation(ctx context.Context, c identity.Credential) error {
	return s.changeRevocation(ctx, c, func(name string, prev uint64) error { return s.DeleteRecord(ctx, name, prev) })
}

func (s *Store) changeRevocation(ctx context.Context, c identity.Credential, change func(name string, prev uint64) error) (err error) {
	name := revocationName(c)
	for err = fsm.ErrConflict; errors.Is(err, fsm.ErrConflict); {
		if err = s.CatchUp(ctx); err == nil {
			err = change(name, fsm.VersionOf(s.State().Record(name)))
		}
	}
	return err
}

// withRevocations brings the view's revocations under the given storage keys, or all if keys is nil, in step with state.
func withRevocations(view *identity.View, state *fsm.State, keys []string) *identity.View {
	changes := map[identity.Credential]*identity.Revocation{}
	note := func(name string) {
		var c identity.Credential
		if digits, found := strings.CutPrefix(name, fsm.RevocationPrefix); !found || c.UnmarshalText([]byte(digits)) != nil {
			return
		}
		changes[c] = nil
		if record := state.Record(name); record != nil {
			changes[c] = &identity.Revocation{Credential: c}
			_ = json.Unmarshal(record.Data, changes[c]) // the record's name is enough to revoke
		}
	}
	for _, key := range keys {
		if name, isRecord := fsm.RecordName(key); isRecord {
			note(name)
		}
	}
	if keys == nil {
		for c := range view.Revocations() {
			note(revocationName(c))
		}
		for record := range state.Records(fsm.RevocationPrefix) {
			note(record.Name)
		}
	}
	if len(changes) == 0 {
		return view
	}
	return view.WithRevocations(changes)
}
