package identity

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"feedgate/store/identity/jsondoc"
)

const (
	minSessionKeyBits = 1024 // what TimeBase's generator makes
	shortSecretBytes  = 14
)

// APIKey is a TimeBase API key. It has Secret or Public, never both. Callers must not modify it.
type APIKey struct {
	Name, User  string
	Secret      []byte         // signs requests
	Public      *rsa.PublicKey // opens sessions
	Authorities []string
	Source      string
	// Stamp changes with the key or its user.
	Stamp [sha256.Size]byte

	inherits bool // it has its user's authorities
}

func addAPIKey(item jsondoc.Value, position int, b *builder) error {
	var name, secret, user, authorities jsondoc.Value
	var unknown error
	err := item.Bind(jsondoc.Fields{"name": &name, "key": &secret, "user": &user, "authorities": &authorities}, func(field string, _ jsondoc.Value) {
		// A misspelt "authorities" would leave the key with all of its user's.
		unknown = fmt.Errorf("the field %s is unknown; an API key has name, key, user and authorities", jsondoc.Quote(field))
	})
	key := &APIKey{Name: text(name), User: text(user), Source: b.source(position), inherits: authorities.Missing()}
	switch {
	case err != nil:
		return err
	case unknown != nil:
		return unknown
	case key.Name == "" || len(key.Name) > maxUserBytes || text(secret) == "":
		return fmt.Errorf("an API key needs a name of up to %d bytes, and a key", maxUserBytes)
	}
	if err := CheckUser(key.User); err != nil {
		return fmt.Errorf("user: %w", err)
	}
	if key.Authorities, err = b.words(authorities, "authorities"); err != nil {
		return err
	}
	if err := key.setKey(text(secret)); err != nil {
		return err
	}
	entry := listed{Position: position, Line: item.Line(), Type: "API_KEY", Owner: key.User, Algorithm: "HMAC-SHA384", Authorities: key.Authorities}
	if entry.Terms = "named " + jsondoc.Quote(key.Name); key.inherits {
		entry.Terms += ", with its user's authorities"
	}
	if key.Public != nil {
		entry.Type, entry.Algorithm = "SESSION_KEY", "RSA"
	} else if len(key.Secret) < shortSecretBytes {
		b.warn(position, item.Line(), "the key is short enough to guess; make one with `openssl rand -hex 32`")
	}
	b.define(apiKeys, key.Name, string(key.Stamp[:]), position, key)
	b.list(entry)
	return nil
}

// setKey takes nothing as a secret that is, or was meant to be, a public key: anyone may know that.
func (k *APIKey) setKey(text string) (err error) {
	if strings.HasPrefix(text, "EV") {
		if text, err = reveal(text[2:]); err != nil {
			return err
		}
	}
	k.Stamp = sha256.Sum256([]byte(k.User + "\x00" + text))
	public, err := ParsePublicKey(text)
	if err != nil {
		if strings.Contains(text, "-----") || strings.HasPrefix(text, "ssh-rsa") ||
			len(text) > 100 && (strings.HasPrefix(text, "MII") || strings.HasPrefix(text, "MIG")) {
			return fmt.Errorf("key: %w", err)
		}
		k.Secret = []byte(text)
		return nil
	}
	if k.Public, _ = public.(*rsa.PublicKey); k.Public == nil || k.Public.N.BitLen() < minSessionKeyBits || k.Public.N.BitLen() > maxRSABits {
		return fmt.Errorf("a session key must be RSA of %d to %d bits", minSessionKeyBits, maxRSABits)
	}
	return nil
}

// reveal undoes TimeBase's obfuscation, which is DES under a key that is the same everywhere, and hides nothing.
func reveal(digits string) (string, error) {
	fault := errors.New("a key that starts with EV is read as TimeBase's obfuscated form, and this is not one; use another key")
	data, err := hex.DecodeString(digits)
	if err != nil || len(data) == 0 || len(data)%des.BlockSize != 0 {
		return "", fault
	}
	block, err := des.NewCipher([]byte("\x37\xd5\x8b\x59\xc7\xff\x6a\x3f"))
	if err != nil {
		return "", err
	}
	cipher.NewCBCDecrypter(block, []byte("\xad\xb6\x91\xc9\xd5\x13\x08\xbf")).CryptBlocks(data, data)
	padding := data[len(data)-1]
	plain, padded := bytes.CutSuffix(data, bytes.Repeat([]byte{padding}, int(padding)))
	if !padded || padding == 0 || padding > des.BlockSize || len(plain) == 0 || !utf8.Valid(plain) {
		return "", fault
	}
	return string(plain), nil
}

// APIKey returns a key with the authorities that it has now. It is nil if the key, or its user, is not defined.
func (v *View) APIKey(name string) *APIKey {
	all := defined[*APIKey](v, apiKeys, name)
	if len(all) == 0 {
		return nil
	}
	key, user := *all[0], v.User(all[0].User)
	if user == nil {
		return nil
	}
	for _, entry := range all {
		if entry.inherits {
			key.Authorities = Union(key.Authorities, user.Authorities)
		} else {
			key.Authorities = Union(key.Authorities, entry.Authorities)
		}
	}
	return &key
}

// OrphanKeys describes the API keys that do not work because their user is not defined.
func (v *View) OrphanKeys() (orphans []string) {
	for f := range v.Files() {
		for _, d := range f.definitions {
			if key, ok := d.value.(*APIKey); ok && v.User(key.User) == nil {
				orphans = append(orphans, fmt.Sprintf("the API key %q in %s does not work until its user %q is in users", key.Name, key.Source, key.User))
			}
		}
	}
	return orphans
}
