package store_test

import (
	"encoding/json"
	"testing"

	"feedgate/store"
	"feedgate/store/identity"
	"feedgate/test/testutil"
)

func TestOnlyARevocationWithTheKeysDigestRevokesTheKeyItself(t *testing.T) {
	for key, want := range map[identity.Credential]bool{{}: false, {1}: true} {
		record, err := json.Marshal(identity.Revocation{Credential: identity.Credential{2}, Key: key})
		testutil.Must(t, err)
		if got := store.RevokesKeyItself(record); got != want {
			t.Errorf("%s gives %t", record, got)
		}
	}
}
