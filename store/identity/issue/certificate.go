package issue

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"feedgate/internal/textfile"
	"feedgate/store/identity/dn"
)

const maxCertificateFile = 1 << 20

// Certificate makes the identity of the subject of a PEM or DER certificate file. Of a chain, it takes the first
// certificate that is not an authority's. If o.Expiry is zero, the identity expires with the certificate.
func Certificate(path string, o Options) (Identity, error) {
	certificate, err := readCertificate(path)
	if err != nil {
		return Identity{}, err
	}
	name, err := dn.FromDER(certificate.RawSubject)
	if err != nil {
		return Identity{}, fmt.Errorf("%s: %w", path, err)
	}
	if o.Expiry.IsZero() {
		if o.Expiry = certificate.NotAfter; !o.Expiry.After(o.now()) {
			return Identity{}, fmt.Errorf("%s expired at %s; renew it, or give an expiry", path, o.Expiry.UTC().Format(time.RFC3339))
		}
	}
	return o.writeDN(name)
}

func readCertificate(path string) (*x509.Certificate, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxCertificateFile))
	if err != nil {
		return nil, err
	}
	chain, err := x509.ParseCertificates(raw)
	if err != nil || len(chain) == 0 {
		if chain, err = parsePEM(raw); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return chain[max(0, slices.IndexFunc(chain, func(c *x509.Certificate) bool { return !c.IsCA }))], nil
}

func parsePEM(raw []byte) (chain []*x509.Certificate, err error) {
	text, _ := textfile.Decode(raw) // what is not text holds no PEM
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d is damaged: %w", len(chain)+1, err)
		}
		chain = append(chain, certificate)
	}
	if len(chain) == 0 {
		return nil, errors.New("it holds no PEM or DER certificate; for PKCS #12, extract one with `openssl pkcs12 -clcerts -nokeys`")
	}
	return chain, nil
}
