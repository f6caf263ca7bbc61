// Package testcert makes certificate authorities and certificates, as files, for tests. The program does not import it.
package testcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Cert is a certificate with its key, valid for a day. Its PEM files last until the test ends.
type Cert struct {
	CertFile, KeyFile string
	TLS               tls.Certificate // with Leaf set
}

// CA is a self-signed certificate authority.
type CA struct{ Cert }

// NewCA returns a new authority.
func NewCA(t testing.TB) *CA {
	return &CA{issue(t, nil, &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Test CA " + rand.Text()},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})}
}

// Intermediate issues an authority.
func (ca *CA) Intermediate(t testing.TB) *CA {
	return &CA{issue(t, ca, &x509.Certificate{
		Subject: pkix.Name{CommonName: "Intermediate"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})}
}

// ServerByCN issues a certificate that has no alternative names.
func (ca *CA) ServerByCN(t testing.TB, name string) Cert {
	return issue(t, ca, &x509.Certificate{Subject: pkix.Name{CommonName: name}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}})
}

// Server issues a certificate for localhost, 127.0.0.1 and ::1.
func (ca *CA) Server(t testing.TB) Cert {
	return issue(t, ca, &x509.Certificate{
		Subject:     pkix.Name{CommonName: "localhost"},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
}

// Client issues a client certificate.
func (ca *CA) Client(t testing.TB, subject pkix.Name) Cert {
	return issue(t, ca, &x509.Certificate{Subject: subject, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}})
}

// Pool returns a pool that holds only this authority.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.TLS.Leaf)
	return pool
}

// ClientConfig trusts this authority and presents the given certificate, if any, whichever authority a server asks for.
func (ca *CA) ClientConfig(present ...Cert) *tls.Config {
	config := &tls.Config{RootCAs: ca.Pool()}
	if len(present) > 0 {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &present[0].TLS, nil }
	}
	return config
}

func issue(t testing.TB, ca *CA, template *x509.Certificate) Cert {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatalf("making a test certificate: %v", err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, signer := template, any(key)
	if ca != nil {
		parent, signer = ca.TLS.Leaf, ca.TLS.PrivateKey
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)

	dir := t.TempDir()
	c := Cert{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	check(os.WriteFile(c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	check(os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	c.TLS, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	check(err)
	return c
}
