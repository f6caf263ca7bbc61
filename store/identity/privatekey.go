package identity

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
)

// refusePrivateKey keeps a private key from being copied to every node, whatever file it was pasted into. It knows
// PEM, OpenSSH, PuTTY, JWK, and DER in Base64.
func refusePrivateKey(text string) error {
	at := findPrivateDER(text)
	for _, mark := range []string{"PRIVATE KEY-----", "PRIVATE KEY BLOCK-----", "PRIVATE KEY ----", "PuTTY-User-Key-File-"} {
		at = max(at, strings.Index(text, mark))
	}
	if strings.Contains(text, `"kty"`) {
		at = max(at, strings.Index(text, `"d"`))
	}
	if at < 0 {
		return nil
	}
	return fmt.Errorf("line %d: the file holds a private key, which is never replicated; "+
		"leave only the public half, which `openssl pkey -pubout` prints", 1+strings.Count(text[:at], "\n"))
}

// findPrivateDER returns where a private key in Base64 starts, or -1.
func findPrivateDER(text string) int {
	const shortest = 64 // an Ed25519 key
	for at := 0; at+shortest <= len(text); at++ {
		skip := strings.IndexByte(text[at:], 'M') // the Base64 of a DER sequence starts with it
		if at += skip; skip < 0 || at+shortest > len(text) {
			break
		}
		if at > 0 && isBase64(rune(text[at-1])) || strings.ContainsFunc(text[at:at+shortest], func(r rune) bool { return !isBase64(r) && r != '\\' }) {
			continue
		}
		if head, err := base64.StdEncoding.DecodeString(text[at : at+12]); err == nil && startsPrivateKey(head) {
			return at
		}
	}
	return -1
}

func isBase64(r rune) bool {
	return 'A' <= r && r <= 'Z' || 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '+' || r == '/'
}

// startsPrivateKey looks for the version number that opens PKCS #1, PKCS #8 and SEC 1, and that no public key has.
func startsPrivateKey(der []byte) bool {
	if len(der) < 8 || der[0] != 0x30 || der[1] > 0x82 {
		return false
	}
	body := der[2+max(0, int(der[1])-0x80):]
	return bytes.HasPrefix(body, []byte{2, 1}) && body[2] <= 1 && (body[3] == 0x30 || body[3] == 2 || body[3] == 4)
}
