package client

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"

	"feedgate/internal/tlsfile"
)

// TrustAuthorities returns a transport that trusts only the authorities in a file, and names those that it cannot.
func TrustAuthorities(file, password string) (_ http.RoundTripper, skipped []string, err error) {
	trusted, err := tlsfile.LoadAuthorities(file, password)
	if err != nil {
		return nil, nil, err
	}
	return transportWith(&tls.Config{RootCAs: trusted.Pool}), trusted.Skipped, nil
}

// TrustCertificate returns a transport that trusts only the first certificate in a file, under any host name. It is
// for a command beside the node, which reaches it by an address that the certificate need not have.
func TrustCertificate(file, password string) (http.RoundTripper, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	all, err := tlsfile.Certificates(text, password)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return transportWith(&tls.Config{
		InsecureSkipVerify: true, // VerifyConnection takes its place
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, all[0].Bytes) {
				return errors.New("its certificate is not the one in " + file)
			}
			return nil
		},
	}), nil
}

func transportWith(config *tls.Config) http.RoundTripper {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = config
	return transport
}
