package client

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"os"

	"feedgate/internal/cafile"
)

// TrustAuthorities returns a transport that trusts only the authorities in a PEM file.
func TrustAuthorities(file string) (http.RoundTripper, error) {
	pool, err := cafile.Load(file)
	if err != nil {
		return nil, err
	}
	return transportWith(&tls.Config{RootCAs: pool}), nil
}

// TrustCertificate returns a transport that trusts only the first certificate in a PEM file, under any host name. It is
// for a command beside the node, which reaches it by an address that the certificate need not have.
func TrustCertificate(file string) (http.RoundTripper, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode(text)
	for block != nil && block.Type != "CERTIFICATE" {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return transportWith(&tls.Config{
		InsecureSkipVerify: true, // VerifyConnection takes its place
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, block.Bytes) {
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
