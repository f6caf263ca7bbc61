package keyhash_test

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"feedgate/store/identity/keyhash"
)

// The keys in testdata are random and open nothing. They were hashed with Stroom's libraries: jBCrypt 0.4 and
// Bouncy Castle 1.72.
func TestStroomsHashesMatchTheirKeys(t *testing.T) {
	data, err := os.ReadFile("testdata/stroom-keys.json")
	var vectors []struct{ Key, HashAlgorithm, Hash, Salt string }
	if err != nil || json.Unmarshal(data, &vectors) != nil || len(vectors) != 5 {
		t.Fatalf("read %d vectors: %v", len(vectors), err)
	}
	for i, v := range vectors {
		algorithm, _ := keyhash.ParseAlgorithm(v.HashAlgorithm)
		hash, err := keyhash.Parse(algorithm, v.Hash, v.Salt)
		if err != nil || !keyhash.WellFormed(v.Key) || !hash.Matches(v.Key) || hash.DerivedSalt() != "" {
			t.Errorf("vector %d does not pass: %v", i, err)
		}
		if hash.Matches(v.Key[:71] + "0" + v.Key[72:]) {
			t.Errorf("vector %d matches another key", i)
		}
	}
}

func TestNewHashesCarryTheSaltOfTheirKey(t *testing.T) {
	for algorithm, pattern := range map[keyhash.Algorithm]string{keyhash.Argon2: "sdk_000_", keyhash.Bcrypt: "sdk_001_"} {
		key := keyhash.NewKey(algorithm, true)
		if !regexp.MustCompile("^" + pattern + "[A-HJ-NP-Za-km-z1-9]{128}$").MatchString(key) {
			t.Errorf("NewKey() = %q", key)
		}
		hash, err := keyhash.New(algorithm, key)
		if err != nil || hash.Algorithm() != algorithm || !hash.Matches(key) || hash.DerivedSalt() != keyhash.DerivedSalt(key) {
			t.Errorf("%v: New() = %v, %v", algorithm, hash, err)
		}
	}
}

// Every key in use would stop working if this changed. The value was worked out with Python's hashlib and base64.
func TestDerivedSaltNeverChanges(t *testing.T) {
	if got := keyhash.DerivedSalt("sdk_000_" + strings.Repeat("A", 128)); got != "feedgateHj5BUlrcV4xtSO" {
		t.Errorf("DerivedSalt() = %q", got)
	}
}

func TestWellFormedKnowsBothFormsOnly(t *testing.T) {
	random := strings.Repeat("a", 128)
	for key, want := range map[string]bool{
		"sdk_" + random: true, "sdk_123_" + random: true, random: false, "sdk_" + random + "a": false, "sdk_000_" + random[1:]: false,
		"sdk_0a0_" + random: false, "sdk_000-" + random: false, "sdk_" + random[:64] + "0" + random[65:]: false, "sdk_": false,
	} {
		if keyhash.WellFormed(key) != want {
			t.Errorf("WellFormed(%q) = %v", key, !want)
		}
	}
}
