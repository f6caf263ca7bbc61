package keyhash

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/blowfish" //nolint:staticcheck // deprecated as a cipher, but it is what bcrypt is made of
)

const (
	bcryptHeader = len("$2a$10$")
	bcryptLength = 60
	bcryptCost   = 10 // Stroom's
	// maxBcryptCost takes 16 times as long as Stroom's cost: about a second.
	maxBcryptCost = 14
)

// BcryptPart returns the bytes of key that bcrypt reads.
func BcryptPart(key string) string { return key[:min(len(key), 72)] }

func checkBcrypt(sum string) error {
	malformed := fmt.Errorf("a BCRYPT_2A hash is %d characters that start like $2a$10$; this one is not, and has %d",
		bcryptLength, len(sum))
	if len(sum) != bcryptLength || sum[:2] != "$2" || !strings.Contains("aby", sum[2:3]) || sum[3] != '$' || sum[6] != '$' ||
		strings.Trim(sum[bcryptHeader:], bcryptAlphabet) != "" {
		return malformed
	}
	cost, err := strconv.ParseUint(sum[4:6], 10, 8)
	if err != nil {
		return malformed
	}
	if int(cost) < bcrypt.MinCost || cost > maxBcryptCost {
		return fmt.Errorf("the bcrypt cost is %d; hash the key again with a cost from %d to %d (Stroom uses %d)",
			cost, bcrypt.MinCost, maxBcryptCost, bcryptCost)
	}
	return nil
}

// BcryptWith returns the bcrypt string of text. header is the start of such a string: its version, cost and salt.
func BcryptWith(header, text string) (string, error) {
	const headerLength = bcryptHeader + 22
	if len(header) < headerLength {
		return "", errors.New("a bcrypt salt has 29 characters, and starts like $2a$10$")
	}
	header = header[:headerLength]
	if err := checkBcrypt(header + strings.Repeat(".", bcryptLength-headerLength)); err != nil {
		return "", err
	}
	cost, _ := strconv.Atoi(header[4:6])
	sum, err := bcryptSum(text, header[bcryptHeader:], cost)
	return header + sum[min(len(sum), headerLength):], err
}

// bcryptSum hashes a text with a given salt, which the bcrypt package has no function for. It drives the same
// Blowfish key schedule, and returns only a hash that the bcrypt package has verified. No key is ever checked with it.
func bcryptSum(key, salt string, cost int) (string, error) {
	rawSalt, err := bcryptBase64.DecodeString(salt)
	if err != nil {
		return "", fmt.Errorf("decoding the salt: %w", err)
	}
	secret := []byte(BcryptPart(key) + "\x00")
	cipher, err := blowfish.NewSaltedCipher(secret, rawSalt)
	if err != nil {
		return "", fmt.Errorf("starting bcrypt: %w", err)
	}
	for range 1 << cost {
		blowfish.ExpandKey(secret, cipher)
		blowfish.ExpandKey(rawSalt, cipher)
	}
	text := []byte("OrpheanBeholderScryDoubt")
	for range 64 {
		for i := 0; i < len(text); i += blowfish.BlockSize {
			cipher.Encrypt(text[i:], text[i:])
		}
	}
	sum := fmt.Sprintf("$2a$%02d$%s%s", cost, salt, bcryptBase64.EncodeToString(text[:len(text)-1]))
	if bcrypt.CompareHashAndPassword([]byte(sum), []byte(BcryptPart(key))) != nil {
		return "", errors.New("the new bcrypt hash does not verify; use Argon2")
	}
	return sum, nil
}
