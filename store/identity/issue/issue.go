// Package issue makes new files: data feed identities in plain Stroom format, and limits.
package issue

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"feedgate/internal/meta"
	"feedgate/store/identity"
	"feedgate/store/identity/dn"
	"feedgate/store/identity/keyhash"
)

// Options are common to both types of identity.
type Options struct {
	// StorePassword opens a certificate that is in a JKS or PKCS #12 store.
	StorePassword string
	Owner         string
	OwnerMetaKey  string    // identity.DefaultOwnerMetaKey if empty
	Expiry        time.Time // must be after Now
	Meta          []string  // KEY=VALUE
	Now           time.Time // the present if zero
}

func (o Options) now() time.Time {
	if o.Now.IsZero() {
		return time.Now()
	}
	return o.Now
}

// Identity is a new file for the identities directory.
type Identity struct {
	FileName   string // unique, and safe in a path
	Data       []byte
	Expiry     time.Time
	Credential identity.Credential
	Key        string // of a key identity; it is not in Data, and cannot be recovered
	DN         string // of a certificate identity, in RFC 4514 form
}

// entry has Stroom's fields and no others, because Stroom refuses a file with more.
type entry struct {
	Type      string            `json:"type"`
	DN        string            `json:"certificateDn,omitempty"`
	Expiry    int64             `json:"expiryDateEpochMs"`
	Hash      string            `json:"hash,omitempty"`
	Algorithm string            `json:"hashAlgorithm,omitempty"`
	Salt      string            `json:"salt,omitempty"`
	Meta      map[string]string `json:"streamMetaData"`
}

// KeyOptions describe a new data feed key.
type KeyOptions struct {
	Options
	Algorithm     string // argon2 (the default) or bcrypt
	NoAlgorithmID bool   // sdk_<128> in place of sdk_000_<128>
}

// Key makes a random key and its identity. It runs a slow hash.
func Key(o KeyOptions) (Identity, error) {
	algorithm, err := keyhash.ParseAlgorithm(cmp.Or(strings.TrimSpace(o.Algorithm), "argon2"))
	if err != nil {
		return Identity{}, fmt.Errorf("the algorithm %q is unknown; use argon2 or bcrypt", o.Algorithm)
	}
	key := keyhash.NewKey(algorithm, !o.NoAlgorithmID)
	hash, err := keyhash.New(algorithm, key)
	if err != nil {
		return Identity{}, err
	}
	e := entry{Type: identity.TypeKey, Algorithm: algorithm.String()}
	e.Hash, e.Salt = hash.Fields()
	return o.write("key", e, Identity{Key: key})
}

// DN makes the identity of a distinguished name in any spelling.
func DN(text string, o Options) (Identity, error) {
	name, err := dn.Parse(text)
	if err != nil {
		return Identity{}, err
	}
	return o.writeDN(name)
}

func (o Options) writeDN(name dn.Name) (Identity, error) {
	return o.write("dn", entry{Type: identity.TypeDN, DN: name.String()}, Identity{DN: name.String()})
}

// write completes e and made. It reads the file back, so that it never returns one that a node would not load.
func (o Options) write(prefix string, e entry, made Identity) (_ Identity, err error) {
	o.Owner, o.OwnerMetaKey = strings.TrimSpace(o.Owner), cmp.Or(o.OwnerMetaKey, identity.DefaultOwnerMetaKey)
	if !o.Expiry.After(o.now()) {
		return Identity{}, errors.New("the expiry is not in the future")
	}
	if e.Meta, err = o.streamMetaData(); err != nil {
		return Identity{}, err
	}
	e.Expiry = o.Expiry.UnixMilli()
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(map[string][]entry{"dataFeedIdentities": {e}}); err != nil {
		return Identity{}, err
	}
	made.Data = data.Bytes()
	made.FileName = fmt.Sprintf("%s-%s-%s-%s.json", prefix, slug(o.Owner), o.now().UTC().Format("20060102"), strings.ToLower(rand.Text()[:8]))
	file, err := identity.Parse(made.FileName, made.Data, identity.Options{OwnerMetaKey: o.OwnerMetaKey})
	if err == nil && len(file.Problems) > 0 {
		err = errors.New(file.Problems[0].Cause)
	}
	if err != nil {
		return Identity{}, fmt.Errorf("the identity would not load: %w", err)
	}
	made.Expiry, made.Credential = file.Entries()[0].Expiry, file.Entries()[0].Credential
	return made, nil
}

func (o Options) streamMetaData() (map[string]string, error) {
	if o.Owner == "" || !utf8.ValidString(o.Owner) {
		return nil, errors.New("the owner is empty or is not UTF-8; name the account that the data will belong to")
	}
	var seen meta.Map
	seen.Set(o.OwnerMetaKey, o.Owner)
	entries := map[string]string{o.OwnerMetaKey: o.Owner}
	for i, pair := range o.Meta {
		key, value, ok := strings.Cut(pair, "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		if !ok || key == "" || !utf8.ValidString(pair) {
			return nil, fmt.Errorf("meta entry %d is not KEY=VALUE in UTF-8", i+1)
		}
		if earlier, repeated := seen.Lookup(key); !repeated {
			seen.Set(key, value)
			entries[key] = value
		} else if earlier != value && strings.EqualFold(key, o.OwnerMetaKey) {
			return nil, fmt.Errorf("the meta key %q names the owner, which is %q; leave it out", key, o.Owner)
		} else if earlier != value {
			return nil, fmt.Errorf("the meta key %q is given twice; meta keys ignore case", key)
		}
	}
	return entries, nil
}

// slug makes an owner safe for a file name.
func slug(owner string) string {
	safe := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '-' {
			return r
		}
		return '_'
	}, strings.ToLower(owner))
	return safe[:min(len(safe), 40)]
}
