package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

// KindPublicKey is the File.Kind of public_key.pem and its like.
const KindPublicKey = "JWT verification keys"

const (
	jwtKeys index = "JWT verification key by algorithm"

	minRSABits, maxRSABits = 2048, 8192
	maxKeysInFile          = 32
)

// PublicKey verifies data hub JWTs.
type PublicKey struct {
	Key    crypto.PublicKey
	Source string
}

func publicKeyKind() kind {
	named := func(name string) bool { return name == "public_key.pem" || strings.HasSuffix(name, ".public_key.pem") }
	return kind{
		name:    KindPublicKey,
		sign:    "a key in public_key.pem",
		named:   named,
		matches: func(s source) bool { return named(strings.ToLower(s.name)) },
		parse:   parsePublicKeys,
	}
}

// parsePublicKeys refuses a block without its end, so that a half-written file never replaces a whole one.
func parsePublicKeys(s source, b *builder) error {
	const begin = "-----BEGIN "
	blocks := strings.Split(s.text, begin)
	line := 1 + strings.Count(blocks[0], "\n")
	if len(blocks) == 1 {
		blocks, line = []string{s.text}, 1
	} else if blocks = blocks[1:]; len(blocks) > maxKeysInFile {
		return fmt.Errorf("line %d: the file holds more than %d keys, and a token is tried against each", line, maxKeysInFile)
	}
	for i, block := range blocks {
		if strings.Contains(s.text, begin) {
			if block = begin + block; !strings.Contains(block, "-----END ") {
				return fmt.Errorf("line %d: the key has no -----END line; the file is cut off", line)
			}
		}
		if err := addPublicKey(block, i+1, line, b); err != nil {
			b.reject(i+1, line, err)
		}
		line += strings.Count(block, "\n")
	}
	return nil
}

func addPublicKey(text string, position, line int, b *builder) error {
	key, err := ParsePublicKey(text)
	if err != nil {
		return err
	}
	algorithms := SigningAlgorithms(key)
	if len(algorithms) == 0 {
		return fmt.Errorf("the key is of no use for JWTs; use RSA of %d to %d bits, P-256, P-384, P-521 or Ed25519", minRSABits, maxRSABits)
	}
	for _, algorithm := range algorithms {
		b.put(jwtKeys, algorithm, &PublicKey{key, b.source(position)})
	}
	b.list(listed{Position: position, Line: line, Type: "JWT_KEY", Algorithm: algorithms[0]})
	return nil
}

// SigningAlgorithms lists the JWT algorithms that a key may verify. It never lists none, or an HMAC.
func SigningAlgorithms(key crypto.PublicKey) []string {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); minRSABits <= bits && bits <= maxRSABits {
			return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
		}
	case *ecdsa.PublicKey:
		return map[int][]string{256: {"ES256"}, 384: {"ES384"}, 521: {"ES512"}}[key.Params().BitSize]
	case ed25519.PublicKey:
		return []string{"EdDSA"}
	}
	return nil
}

// ParsePublicKey reads a key or a certificate in Base64, with or without PEM's lines, or an OpenSSH public key.
func ParsePublicKey(text string) (crypto.PublicKey, error) {
	if key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text)); err == nil {
		if plain, ok := key.(ssh.CryptoPublicKey); ok {
			return plain.CryptoPublicKey(), nil
		}
	}
	if parts := strings.Split(text, "-----"); len(parts) > 3 {
		text = parts[2]
	}
	der, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(text), ""), "="))
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return key, nil
	}
	if certificate, err := x509.ParseCertificate(der); err == nil {
		return certificate.PublicKey, nil
	}
	return nil, errors.New("this is not a whole public key; `openssl pkey -pubout` prints one")
}

// PublicKeys returns the keys that may verify a JWT of this algorithm, in the same order on every node.
func (v *View) PublicKeys(algorithm string) []*PublicKey {
	keys := lookup[*PublicKey](nil, v, jwtKeys, algorithm)
	slices.SortFunc(keys, func(a, b *PublicKey) int { return strings.Compare(a.Source, b.Source) })
	return keys
}
