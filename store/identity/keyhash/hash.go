package keyhash

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

// Algorithm is one of Stroom's key hashes. The zero value is none.
type Algorithm uint8

// The algorithms, in the order of Stroom's ids.
const (
	Argon2 Algorithm = iota + 1
	Bcrypt
)

// Stroom's parameters for Argon2id.
const (
	argon2Passes = 2
	argon2KiB    = 64 << 10
	argon2Bytes  = 48
	maxSaltBytes = 1024
)

// ParseAlgorithm reads a name or an id, in any case.
func ParseAlgorithm(text string) (Algorithm, error) {
	switch strings.ToUpper(text) {
	case "ARGON2", "ARGON2ID", "000", "0":
		return Argon2, nil
	case "BCRYPT_2A", "BCRYPT", "001", "1":
		return Bcrypt, nil
	}
	return 0, errors.New("the hash algorithm is unknown; use ARGON2 (000) or BCRYPT_2A (001)")
}

// String returns Stroom's name for a.
func (a Algorithm) String() string { return [...]string{"", "ARGON2", "BCRYPT_2A"}[a] }

func (a Algorithm) id() string { return fmt.Sprintf("%03d", a-1) }

// Hash is a key's hash, checked to be safe to run.
type Hash struct {
	sum, salt string // for bcrypt, salt is the start of sum
	id        ID
	algorithm Algorithm
}

// ID tells hashes apart without revealing them.
type ID [16]byte

// Parse checks the fields of an identity file. With no algorithm, the form of sum decides.
func Parse(a Algorithm, sum, salt string) (Hash, error) {
	looksBcrypt := strings.HasPrefix(sum, "$2")
	switch {
	case sum == "":
		return Hash{}, errors.New("hash is missing")
	case strings.HasPrefix(sum, Prefix):
		return Hash{}, errors.New("hash holds a key, not the hash of one; make a new identity with `feedgate key new`")
	case a == Argon2 && looksBcrypt:
		return Hash{}, errors.New("the algorithm is ARGON2, but hash is a bcrypt hash; set hashAlgorithm to BCRYPT_2A")
	case a == Bcrypt || looksBcrypt:
		if err := checkBcrypt(sum); err != nil {
			return Hash{}, err
		}
		return Restore(Bcrypt, sum, sum[:bcryptHeader+saltLength]), nil
	case len(sum) != 2*argon2Bytes || strings.Trim(sum, "0123456789abcdefABCDEF") != "":
		return Hash{}, fmt.Errorf("an ARGON2 hash is %d hex digits; this one has %d characters, or one that is not hex",
			2*argon2Bytes, len(sum))
	case len(salt) > maxSaltBytes:
		return Hash{}, fmt.Errorf("salt is longer than %d bytes", maxSaltBytes)
	}
	return Restore(Argon2, strings.ToLower(sum), salt), nil
}

// Restore returns the Hash that has this Algorithm and these Fields. It checks nothing, so they must come from there.
func Restore(a Algorithm, sum, salt string) Hash {
	text := []byte(sum + "\x00" + salt)
	if a == Bcrypt { // $2a$, $2b$ and $2y$ take the same keys, so a revocation of one must hold for all
		text[2], text[len(sum)+3] = 'a', 'a'
	}
	digest := sha256.Sum256(text)
	return Hash{sum: sum, salt: salt, id: ID(digest[:len(ID{})]), algorithm: a}
}

// New hashes key with its DerivedSalt. It is slow.
func New(a Algorithm, key string) (Hash, error) {
	salt := DerivedSalt(key)
	if a != Bcrypt {
		return Parse(Argon2, argon2Sum(key, salt), salt)
	}
	sum, err := bcryptSum(key, salt, bcryptCost)
	if err != nil {
		return Hash{}, err
	}
	return Parse(Bcrypt, sum, "")
}

// Argon2With returns Argon2id of text, tuned as in Stroom.
func Argon2With(salt, text string) []byte {
	return argon2.IDKey([]byte(text), []byte(salt), argon2Passes, argon2KiB, 1, argon2Bytes)
}

func argon2Sum(key, salt string) string { return hex.EncodeToString(Argon2With(salt, key)) }

// Matches reports whether h is the hash of key. It is slow, and Argon2 allocates 64 MiB.
func (h *Hash) Matches(key string) bool {
	if h.algorithm == Bcrypt {
		return bcrypt.CompareHashAndPassword([]byte(h.sum), []byte(BcryptPart(key))) == nil
	}
	return subtle.ConstantTimeCompare([]byte(argon2Sum(key, h.salt)), []byte(h.sum)) == 1
}

// Cost is roughly how long Matches takes on one idle core.
func (h *Hash) Cost() time.Duration {
	if h.algorithm == Bcrypt {
		cost, _ := bcrypt.Cost([]byte(h.sum)) // Parse has checked it
		return 64 * time.Microsecond << cost
	}
	return 128 * time.Millisecond
}

// Algorithm returns h's algorithm.
func (h *Hash) Algorithm() Algorithm { return h.algorithm }

// ID is the same for equal hashes, in any file and on any node.
func (h *Hash) ID() ID { return h.id }

// Fields returns the hash and salt fields of an identity file.
func (h *Hash) Fields() (sum, salt string) { return h.sum, h.salt }

// DerivedSalt returns h's salt if it is marked as derived from its key, and otherwise "".
func (h *Hash) DerivedSalt() string {
	salt := h.salt
	if h.algorithm == Bcrypt {
		salt = salt[bcryptHeader:]
	}
	if len(salt) != saltLength || !strings.HasPrefix(salt, saltMark) {
		return ""
	}
	return salt
}

// ReadsWholeKey is false if only a key's BcryptPart decides whether it belongs to h.
func (h *Hash) ReadsWholeKey() bool { return h.algorithm != Bcrypt || h.DerivedSalt() != "" }
