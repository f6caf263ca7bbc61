// Package cafile reads the certificate authorities that a client is to trust.
package cafile

import (
	"crypto/x509"
	"fmt"
	"os"
)

// Load returns the certificates in a PEM file, which must hold at least one.
func Load(path string) (*x509.CertPool, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}
