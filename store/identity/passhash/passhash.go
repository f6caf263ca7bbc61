// Package passhash reads, checks and makes password hashes: bcrypt, and Argon2id in PHC form.
// A hash that parses is safe to run: its time and memory are bounded.
package passhash

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

const (
	maxPasswordBytes = 1024
	bcryptBytes      = 72
	maxBcryptCost    = 14      // about a second
	maxArgon2KiB     = 1 << 18 // 256 MiB
	maxArgon2Work    = 1 << 20 // KiB times passes: about a second
	maxArgon2Lanes   = 16

	newBcryptCost                                  = 10
	newArgon2KiB, newArgon2Passes, newArgon2Length = 64 << 10, 2, 32
)

var (
	bcryptForm = regexp.MustCompile(`^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$`)
	argon2Form = regexp.MustCompile(`^\$argon2id\$v=19\$m=(\d{1,9}),t=(\d{1,9}),p=(\d{1,9})\$([+/A-Za-z0-9]{11,172})=*\$([+/A-Za-z0-9]{22,172})=*$`)
)

// Hash is a password's hash.
type Hash struct {
	id   ID
	cost time.Duration

	bcrypt []byte // or else:

	kib, passes uint32
	lanes       uint8
	salt, sum   []byte
}

// ID tells hashes apart without revealing them.
type ID [16]byte

// Parse checks a hash. Its errors do not quote it.
func Parse(text string) (*Hash, error) {
	text = strings.TrimPrefix(text, "{bcrypt}") // as Spring writes it
	digest := sha256.Sum256([]byte(text))
	h := &Hash{id: ID(digest[:len(ID{})])}
	if m := argon2Form.FindStringSubmatch(text); m != nil {
		return h, h.setArgon2(m)
	}
	m := bcryptForm.FindStringSubmatch(text)
	if m == nil {
		return nil, errors.New("the hash is unrecognised: it is neither bcrypt nor Argon2id in PHC form; make one with `feedgate password`")
	}
	cost, _ := strconv.Atoi(m[1])
	if cost < bcrypt.MinCost || cost > maxBcryptCost {
		return nil, fmt.Errorf("the bcrypt cost is %d; use %d to %d", cost, bcrypt.MinCost, maxBcryptCost)
	}
	h.bcrypt, h.cost = []byte(text), 64*time.Microsecond<<cost
	return h, nil
}

func (h *Hash) setArgon2(m []string) error {
	kib, _ := strconv.ParseInt(m[1], 10, 64)
	passes, _ := strconv.ParseInt(m[2], 10, 64)
	lanes, _ := strconv.ParseInt(m[3], 10, 64)
	if lanes < 1 || lanes > maxArgon2Lanes || kib < 8*lanes || kib > maxArgon2KiB || passes < 1 || kib*passes > maxArgon2Work {
		return fmt.Errorf("the Argon2id parameters are out of bounds: p is 1 to %d, m is 8p to %d, and m times t is 1 to %d",
			maxArgon2Lanes, maxArgon2KiB, maxArgon2Work)
	}
	var saltErr, sumErr error
	h.salt, saltErr = base64.RawStdEncoding.DecodeString(m[4])
	h.sum, sumErr = base64.RawStdEncoding.DecodeString(m[5])
	if saltErr != nil || sumErr != nil {
		return errors.New("the Argon2id hash is cut off; copy it again")
	}
	h.kib, h.passes, h.lanes, h.cost = uint32(kib), uint32(passes), uint8(lanes), time.Duration(kib*passes)*time.Microsecond
	return nil
}

// Matches reports whether h is the hash of password. It is slow, whatever the password.
func (h *Hash) Matches(password string) bool {
	if h.bcrypt != nil {
		return bcrypt.CompareHashAndPassword(h.bcrypt, []byte(password)) == nil && usable(password, true) == nil
	}
	sum := argon2.IDKey([]byte(password), h.salt, h.passes, h.kib, h.lanes, uint32(len(h.sum)))
	return subtle.ConstantTimeCompare(sum, h.sum) == 1 && usable(password, false) == nil
}

// usable refuses the passwords that bcrypt would confuse with others, and the empty one.
func usable(password string, forBcrypt bool) error {
	switch {
	case password == "":
		return errors.New("the password is empty")
	case len(password) > maxPasswordBytes || strings.Contains(password, "\x00"):
		return fmt.Errorf("a password has at most %d bytes, and no NUL", maxPasswordBytes)
	case forBcrypt && len(password) > bcryptBytes:
		return fmt.Errorf("bcrypt reads only %d bytes; use a shorter password, or Argon2id", bcryptBytes)
	}
	return nil
}

// ID is the same for equal hashes, on any node.
func (h *Hash) ID() ID { return h.id }

// Cost is roughly how long Matches takes on one idle core.
func (h *Hash) Cost() time.Duration { return h.cost }

// Large reports whether Matches allocates many megabytes.
func (h *Hash) Large() bool { return h.kib >= 8<<10 }

// Algorithm names h's algorithm for operators.
func (h *Hash) Algorithm() string {
	if h.bcrypt != nil {
		return "BCRYPT"
	}
	return "ARGON2ID"
}

// NewBcrypt hashes a password with a random salt.
func NewBcrypt(password string) (string, error) {
	if err := usable(password, true); err != nil {
		return "", err
	}
	sum, err := bcrypt.GenerateFromPassword([]byte(password), newBcryptCost)
	return string(sum), err
}

// NewArgon2 hashes a password with a random salt.
func NewArgon2(password string) (string, error) {
	if err := usable(password, false); err != nil {
		return "", err
	}
	salt := make([]byte, 16)
	_, _ = rand.Read(salt) // it never fails
	sum := argon2.IDKey([]byte(password), salt, newArgon2Passes, newArgon2KiB, 1, newArgon2Length)
	encode := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$argon2id$v=19$m=%d,t=%d,p=1$%s$%s", newArgon2KiB, newArgon2Passes, encode(salt), encode(sum)), nil
}
