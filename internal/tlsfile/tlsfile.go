// Package tlsfile reads certificates and keys from PEM files, Java key stores and PKCS #12 files, known by their content.
package tlsfile

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"strings"
)

// Pair names the files of a certificate chain and its key.
type Pair struct {
	Cert, Key       string // Key is "" if Cert holds both
	Password, Alias string // of a key store
}

// Read returns the bytes of both files.
func (p Pair) Read() (cert, key []byte, err error) {
	if cert, err = os.ReadFile(p.Cert); err == nil {
		key, err = os.ReadFile(cmp.Or(p.Key, p.Cert))
	}
	return cert, key, err
}

// Load reads and parses the files.
func (p Pair) Load() (tls.Certificate, error) {
	cert, key, err := p.Read()
	if err != nil {
		return tls.Certificate{}, err
	}
	return p.Parse(cert, key)
}

// Parse takes what Read returned. The certificate comes with its whole chain.
func (p Pair) Parse(cert, key []byte) (pair tls.Certificate, err error) {
	switch {
	case isJKS(cert):
		cert, key, err = pairInJKS(cert, p.Password, p.Alias)
	case isPKCS12(cert):
		cert, key, err = pairInPKCS12(cert, p.Password)
	}
	if err != nil {
		return pair, fmt.Errorf("%s: %w", p.Cert, err)
	}
	if pair, err = tls.X509KeyPair(withoutBOM(cert), withoutBOM(key)); err != nil {
		return pair, fmt.Errorf("%s must be a PEM certificate and its unencrypted key, or a JKS or PKCS #12 store: %w",
			strings.TrimSuffix(p.Cert+" and "+p.Key, " and "), err)
	}
	return pair, nil
}

// Authorities are the certificates of a file that can be trusted.
type Authorities struct {
	Pool *x509.CertPool
	// Skipped names each certificate that cannot be used, with the cause. The caller must tell someone.
	Skipped []string
}

// LoadAuthorities reads and parses a file.
func LoadAuthorities(path, password string) (Authorities, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Authorities{}, err
	}
	return ParseAuthorities(path, data, password)
}

// ParseAuthorities requires at least one usable certificate. path is for messages.
func ParseAuthorities(path string, data []byte, password string) (a Authorities, err error) {
	all, err := Certificates(data, password)
	if err != nil {
		return a, fmt.Errorf("%s: %w", path, err)
	}
	for i, block := range all {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if block.Type == trustedType {
			err = errors.New("its OpenSSL trust settings are not read; convert it with `openssl x509`")
		}
		if err != nil {
			a.Skipped = append(a.Skipped, fmt.Sprintf("%s: certificate %d%s is skipped: %v", path, i+1, nameOf(block.Bytes), err))
			continue
		}
		if a.Pool == nil {
			a.Pool = x509.NewCertPool()
		}
		a.Pool.AddCert(certificate)
	}
	if a.Pool == nil {
		return a, errors.New(strings.Join(a.Skipped, "; "))
	}
	return a, nil
}

const (
	certificateType = "CERTIFICATE"
	trustedType     = "TRUSTED CERTIFICATE"
)

// Certificates returns the certificates in a file, unparsed, and at least one. Of a key in a store, that is its own.
// A PEM block that is damaged is there with no bytes.
func Certificates(data []byte, password string) (all []*pem.Block, err error) {
	switch {
	case isJKS(data):
		all, err = certificatesInJKS(data, password)
	case isPKCS12(data):
		all, err = certificatesInPKCS12(data, password)
	default:
		all = certificatesInPEM(data)
	}
	if err == nil && len(all) == 0 {
		err = errors.New("it holds no PEM certificate, and is no JKS or PKCS #12 store with one")
	}
	return all, err
}

// certificatesInPEM decodes each block alone, because pem.Decode passes over a damaged one in silence. A block begins
// only at the start of a line, so one that is commented out stays out.
func certificatesInPEM(data []byte) (all []*pem.Block) {
	const begin = "-----BEGIN "
	for _, text := range strings.Split("\n"+string(withoutBOM(data)), "\n"+begin)[1:] {
		kind, _, _ := strings.Cut(text, "-----")
		if kind != certificateType && kind != trustedType && kind != "X509 CERTIFICATE" {
			continue
		}
		block, _ := pem.Decode([]byte(begin + text + "\n"))
		all = append(all, cmp.Or(block, &pem.Block{Type: kind}))
	}
	return all
}

func withoutBOM(text []byte) []byte { return []byte(strings.TrimPrefix(string(text), "\ufeff")) }
