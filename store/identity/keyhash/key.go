// Package keyhash makes data feed keys, and hashes and checks them as Stroom does. No error quotes a key or a hash.
package keyhash

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"math/big"
	"strings"
)

// Prefix starts every data feed key.
const Prefix = "sdk_"

const (
	base58       = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
	randomLength = 128
	idLength     = len("000_")
)

// NewKey returns a random key, which names the algorithm's id if withID is set.
func NewKey(a Algorithm, withID bool) string {
	random := make([]byte, 0, randomLength)
	for len(random) < randomLength {
		var batch [randomLength]byte
		rand.Read(batch[:])
		for _, b := range batch[:randomLength-len(random)] {
			if i := int(b % 64); i < len(base58) { // the other six values would bias the key
				random = append(random, base58[i])
			}
		}
	}
	if withID {
		return Prefix + a.id() + "_" + string(random)
	}
	return Prefix + string(random)
}

// WellFormed reports whether key is sdk_, optionally three digits and _, and 128 Base58 characters.
func WellFormed(key string) bool {
	rest, ok := strings.CutPrefix(key, Prefix)
	if len(rest) == idLength+randomLength && rest[idLength-1] == '_' && strings.Trim(rest[:idLength-1], "0123456789") == "" {
		rest = rest[idLength:]
	}
	return ok && len(rest) == randomLength && isBase58(rest)
}

var inBase58 = func() (set [256]bool) {
	for i := range len(base58) {
		set[base58[i]] = true
	}
	return set
}()

func isBase58(text string) bool {
	for i := range len(text) {
		if !inBase58[text[i]] {
			return false
		}
	}
	return true
}

// saltMark starts a salt that was derived from its key. It is six whole bytes in bcrypt's Base64.
const saltMark = "feedgate"

// saltLength is that of bcrypt's 16 bytes in Base64.
const saltLength = 22

var bcryptBase64 = base64.NewEncoding(bcryptAlphabet).WithPadding(base64.NoPadding)

const bcryptAlphabet = "./ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

// DerivedSalt returns the salt that New gives to key: a mark, and 80 bits of a digest of the whole key. A key has
// 750 random bits, so the digest helps nobody to guess it. Files in use depend on this function never changing.
func DerivedSalt(key string) string {
	digest := sha256.Sum256([]byte("feedgate key salt 1\x00" + key))
	return saltMark + bcryptBase64.EncodeToString(digest[:10])
}

// Base58 encodes data as Bitcoin does, with a 1 for each leading zero byte.
func Base58(data []byte) string {
	const bigDigits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUV"
	digits := strings.TrimLeft(new(big.Int).SetBytes(data).Text(len(base58)), "0")
	zeros := len(data) - len(bytes.TrimLeft(data, "\x00"))
	return strings.Repeat(base58[:1], zeros) + strings.Map(func(r rune) rune { return rune(base58[strings.IndexRune(bigDigits, r)]) }, digits)
}
