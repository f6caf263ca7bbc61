package issue

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"feedgate/internal/textfile"
	"feedgate/internal/tlsfile"
	"feedgate/store/identity/dn"
)

const maxCertificateFile = 1 << 20

// Subject reads a certificate file: PEM, DER, or a store with its password. Of a chain, it takes the first certificate that
// is not an authority's.
func Subject(path, password string) (name dn.Name, notAfter time.Time, err error) {
	chain, err := readChain(path, password)
	if err != nil {
		return name, notAfter, err
	}
	for i, block := range chain {
		if _, _, ok := tlsfile.Subject(block.Bytes); !ok {
			return name, notAfter, fmt.Errorf("%s: certificate %d is damaged", path, i+1)
		}
	}
	subject, notAfter, _ := tlsfile.Subject(chain[max(0, slices.IndexFunc(chain, isLeaf))].Bytes)
	if name, err = dn.FromDER(subject); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return name, notAfter, err
}

// Certificate makes the identity of a file's Subject. If o.Expiry is zero, the identity expires with the certificate.
func Certificate(path string, o Options) (Identity, error) {
	name, notAfter, err := Subject(path, o.StorePassword)
	if err != nil {
		return Identity{}, err
	}
	if o.Expiry.IsZero() {
		if o.Expiry = notAfter; !o.Expiry.After(o.now()) {
			return Identity{}, fmt.Errorf("%s expired at %s; renew it, or give an expiry", path, o.Expiry.UTC().Format(time.RFC3339))
		}
	}
	return o.writeDN(name)
}

// isLeaf is true of a certificate that Go refuses, since a load balancer may take it.
func isLeaf(block *pem.Block) bool {
	c, err := x509.ParseCertificate(block.Bytes)
	return err != nil || !c.IsCA
}

func readChain(path, password string) (chain []*pem.Block, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxCertificateFile))
	if err != nil {
		return nil, err
	}
	if _, _, isDER := tlsfile.Subject(raw); isDER {
		all, _ := x509.ParseCertificates(raw)
		for _, c := range all {
			chain = append(chain, &pem.Block{Bytes: c.Raw})
		}
		if chain == nil {
			chain = append(chain, &pem.Block{Bytes: raw})
		}
		return chain, nil
	}
	if text, err := textfile.Decode(raw); err == nil && strings.Contains(text, "-----BEGIN") {
		raw = []byte(text)
	}
	if chain, err = tlsfile.Certificates(raw, password); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return chain, nil
}
