// Package secret derives everything that nodes and operators prove themselves with from the one shared secret.
package secret

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"feedgate/internal/durable"
	"feedgate/internal/textfile"
)

// MinLength is the fewest characters that a secret may have.
const MinLength = 32

const (
	maxFileSize = 64 << 10
	serverName  = "feedgate"
)

// Keys holds the secret that a node uses, and others that it accepts while the secret is being changed.
type Keys struct{ secrets []string }

// New returns the keys for a secret in use, followed by any that are only accepted.
func New(inUse string, accepted ...string) (*Keys, error) {
	keys := &Keys{}
	for _, text := range append([]string{inUse}, accepted...) {
		text, err := checked(text)
		if err != nil {
			return nil, err
		}
		keys.secrets = append(keys.secrets, text)
	}
	return keys, nil
}

func checked(text string) (string, error) {
	text = strings.TrimSpace(text)
	if length := utf8.RuneCountInString(text); length < MinLength {
		return "", fmt.Errorf("the secret has %d characters and needs at least %d; make one with `feedgate secret new FILE`",
			length, MinLength)
	}
	return text, nil
}

// Load is New for secrets in files. Text encoding, line endings and surrounding space do not count.
func Load(inUse string, accepted ...string) (*Keys, error) {
	keys := &Keys{}
	for _, path := range append([]string{inUse}, accepted...) {
		text, err := textfile.Read(path, maxFileSize)
		if err != nil {
			return nil, fmt.Errorf("secret file: %w", err)
		}
		if text, err = checked(text); err != nil {
			return nil, fmt.Errorf("secret file %s: %w", path, err)
		}
		keys.secrets = append(keys.secrets, text)
	}
	return keys, nil
}

// Create writes a random secret to path. If there is a file already, it is kept and the error is fs.ErrExist.
func Create(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return durable.WriteFile(path, []byte(NewText()))
}

// NewText returns a random secret, as a line.
func NewText() string { return rand.Text() + rand.Text() + "\n" }

// Derive returns a 32-byte key for one purpose from each secret, the one in use first.
func (k *Keys) Derive(purpose string) [][]byte {
	derived := make([][]byte, len(k.secrets))
	for i, text := range k.secrets {
		key, err := hkdf.Key(sha256.New, []byte(text), []byte("feedgate v1"), purpose, 32)
		if err != nil {
			panic(err) // only for lengths that SHA-256 cannot give
		}
		derived[i] = key
	}
	return derived
}

func (k *Keys) adminTokens() (tokens []string) {
	for _, key := range k.Derive("admin token") {
		tokens = append(tokens, "fga_"+hex.EncodeToString(key))
	}
	return tokens
}

// AdminToken returns the bearer token for the admin API. The secret cannot be worked out from it.
func (k *Keys) AdminToken() string { return k.adminTokens()[0] }

// IsAdminToken reports, in constant time, whether token comes from any of the secrets.
func (k *Keys) IsAdminToken(token string) bool {
	matches := 0
	for _, want := range k.adminTokens() {
		matches += subtle.ConstantTimeCompare([]byte(token), []byte(want))
	}
	return matches > 0
}

// TLS returns a configuration for both ends of a connection between nodes, with a fresh key. Each secret is the seed
// of a certificate authority, so a peer's certificate verifies only if the peer holds one of the secrets.
func (k *Keys) TLS() (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	roots, own := x509.NewCertPool(), tls.Certificate{PrivateKey: private}
	for i, seed := range k.Derive("certificate authority") {
		caKey := ed25519.NewKeyFromSeed(seed)
		ca := template("feedgate cluster " + hex.EncodeToString(caKey.Public().(ed25519.PublicKey)[:4]))
		ca.IsCA, ca.KeyUsage = true, x509.KeyUsageCertSign
		if ca, err = sign(ca, ca, caKey.Public(), caKey); err != nil {
			return nil, err
		}
		roots.AddCert(ca)
		if i > 0 {
			continue
		}
		leaf := template("feedgate node")
		leaf.DNSNames, leaf.KeyUsage = []string{serverName}, x509.KeyUsageDigitalSignature
		leaf.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
		if own.Leaf, err = sign(leaf, ca, public, caKey); err != nil {
			return nil, err
		}
		own.Certificate = [][]byte{own.Leaf.Raw}
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{own},
		ServerName:   serverName,
		RootCAs:      roots,
		ClientCAs:    roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}, nil
}

// template never expires: the keys live only in memory, and a wrong clock must not split the cluster.
func template(name string) *x509.Certificate {
	return &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Unix(0, 0),
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		BasicConstraintsValid: true,
	}
}

func sign(cert, issuer *x509.Certificate, public any, issuerKey ed25519.PrivateKey) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, cert, issuer, public, issuerKey)
	if err != nil {
		return nil, fmt.Errorf("make the cluster's certificate: %w", err)
	}
	return x509.ParseCertificate(der)
}
