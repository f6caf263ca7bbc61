package policy

import (
	"cmp"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"fmt"
	"strings"

	"github.com/maypok86/otter/v2"

	"feedgate/store/identity/keyhash"
)

// keptHashes bounds the results of slow hashes that are kept until the rules are fetched again, with other salts.
const keptHashes = 10_000

type hashes = otter.Cache[[sha256.Size]byte, string]

// Hash returns what Stroom puts in a rule for a value.
func Hash(algorithm, salt, value string) (string, error) {
	text := []byte(salt + value)
	switch algorithm {
	case "SHA2_512":
		sum := sha512.Sum512(text)
		return keyhash.Base58(sum[:]), nil
	case "SHA2_256":
		sum := sha256.Sum256(text)
		return keyhash.Base58(sum[:]), nil
	case "SHA3_256":
		sum := sha3.Sum256(text)
		return keyhash.Base58(sum[:]), nil
	case "ARGON_2":
		return keyhash.Base58(keyhash.Argon2With(salt, salt+value)), nil
	case "BCRYPT":
		return keyhash.BcryptWith(salt, value)
	}
	return "", fmt.Errorf("the hash algorithm %.40q is unknown", algorithm)
}

func (c *compiler) hasher(field string) (func(*Input, string) (string, error), error) {
	algorithm := cmp.Or(c.Algorithm, "SHA2_512")
	salt, listed := c.Salts[strings.ToLower(field)]
	switch {
	case !listed:
		return nil, fmt.Errorf("it needs the salt of %.100q, and %w", field, errUnlisted)
	case algorithm != "ARGON_2" && algorithm != "BCRYPT":
		_, err := Hash(algorithm, salt, "")
		return func(_ *Input, value string) (string, error) { return Hash(algorithm, salt, value) }, err
	case c.hashes == nil:
		c.hashes = otter.Must(&otter.Options[[sha256.Size]byte, string]{MaximumSize: keptHashes})
	}
	kept := c.hashes
	return func(in *Input, value string) (string, error) {
		id := sha256.Sum256([]byte(salt + "\x00" + value))
		if sum, known := kept.GetIfPresent(id); known {
			return sum, nil
		}
		err := in.Slowly(id, algorithm == "ARGON_2", func() {
			sum, _ := Hash(algorithm, salt, value)
			kept.Set(id, sum)
		})
		sum, _ := kept.GetIfPresent(id)
		if err == nil && sum == "" {
			err = fmt.Errorf("the salt of %.100q does not suit %s", field, algorithm)
		}
		return sum, err
	}, nil
}
