// Package digest makes short names for texts that are unfit for a file name, or secret.
package digest

import (
	"crypto/sha256"
	"encoding/hex"
)

// Hex returns n bytes of a hash of text, in hex.
func Hex(text string, n int) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:n])
}
