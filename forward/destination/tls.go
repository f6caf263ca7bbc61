package destination

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"slices"
	"sync"
)

// clientFiles are a destination's TLS files. They are read again for each aggregate, so that a renewal or a change of
// authority needs no restart.
type clientFiles struct {
	config HTTPConfig

	mu     sync.Mutex
	read   [3][]byte
	loaded *tls.Config
}

// load returns the files as they are now, and whether they have changed.
func (f *clientFiles) load() (_ *tls.Config, changed bool, err error) {
	var now [3][]byte
	for i, file := range [][2]string{{"tlsCa", f.config.TLSCA}, {"tlsCert", f.config.TLSCert}, {"tlsKey", f.config.TLSKey}} {
		if file[1] == "" {
			continue
		}
		if now[i], err = os.ReadFile(file[1]); err != nil {
			return nil, false, fmt.Errorf("%s: %w", file[0], err)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.loaded != nil && slices.EqualFunc(now[:], f.read[:], bytes.Equal) {
		return f.loaded, false, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.config.TLSCA != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(now[0]) {
			return nil, false, fmt.Errorf("tlsCa: %s holds no PEM certificate", f.config.TLSCA)
		}
	}
	if f.config.TLSCert != "" {
		pair, err := tls.X509KeyPair(now[1], now[2])
		if err != nil {
			return nil, false, fmt.Errorf("tlsCert and tlsKey: %w", err)
		}
		// Certificates would keep it back from a server that does not name its authority.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	f.read, f.loaded = now, config
	return config, true, nil
}
