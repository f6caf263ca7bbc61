package outbound

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"feedgate/internal/tlsfile"
)

// idleConnections is as many as any caller uses at once.
const idleConnections = 16

// Transport follows no redirect. It reads its TLS files again for each request, so that a renewal or a change of
// authority needs no restart.
type Transport struct {
	config  Config
	connect time.Duration
	logger  *slog.Logger

	mu      sync.Mutex
	read    [3][]byte
	current *http.Transport
}

// NewTransport reads the TLS files of valid settings. connect bounds the wait for a connection, and again for its handshake.
func NewTransport(c Config, connect time.Duration, logger *slog.Logger) (*Transport, error) {
	t := &Transport{config: c, connect: connect, logger: logger}
	_, err := t.load()
	return t, err
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	transport, err := t.load()
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	response, err := transport.RoundTrip(r)
	if wrong, ok := errors.AsType[x509.HostnameError](err); ok && !hasAlternativeNames(wrong.Certificate) {
		err = fmt.Errorf("%w; to trust it by its CN, set tlsServerName to %q", err, wrong.Certificate.Subject.CommonName)
	}
	return response, err
}

// CloseIdleConnections is for when no more calls will be made.
func (t *Transport) CloseIdleConnections() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.CloseIdleConnections()
}

// load gives up the connections that were made with files which have since changed.
func (t *Transport) load() (_ *http.Transport, err error) {
	var now [3][]byte
	if t.config.TLSCA != "" {
		if now[0], err = os.ReadFile(t.config.TLSCA); err != nil {
			return nil, fmt.Errorf("tlsCa: %w", err)
		}
	}
	if t.config.TLSCert != "" {
		if now[1], now[2], err = t.config.pair().Read(); err != nil {
			return nil, fmt.Errorf("tlsCert and tlsKey: %w", err)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current != nil && slices.EqualFunc(now[:], t.read[:], bytes.Equal) {
		return t.current, nil
	}
	secure, err := t.tlsConfig(now[0], now[1], now[2])
	if err != nil {
		return nil, err
	}
	if t.current != nil {
		t.current.CloseIdleConnections()
	}
	t.read, t.current = now, &http.Transport{
		DialContext: (&net.Dialer{Timeout: t.connect}).DialContext, TLSClientConfig: secure, TLSHandshakeTimeout: t.connect,
		MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: 20 * time.Second, ExpectContinueTimeout: time.Second,
		MaxResponseHeaderBytes: 64 << 10, DisableCompression: true,
	}
	if t.config.ProxyURL != "" {
		proxy, _ := url.Parse(t.config.ProxyURL) // it is valid
		if t.config.ProxyPassword != "" {
			proxy.User = url.UserPassword(proxy.User.Username(), t.config.ProxyPassword)
		}
		t.current.Proxy = http.ProxyURL(proxy)
	}
	return t.current, nil
}

func (t *Transport) tlsConfig(ca, cert, key []byte) (*tls.Config, error) {
	c, secure := t.config, &tls.Config{MinVersion: tls.VersionTLS12}
	if c.TLSCA != "" {
		trusted, err := tlsfile.ParseAuthorities(c.TLSCA, ca, c.TLSCAPassword)
		if err != nil {
			return nil, fmt.Errorf("tlsCa: %w", err)
		}
		for _, skipped := range trusted.Skipped {
			t.logger.Warn("an authority in tlsCa is not trusted", "err", skipped)
		}
		secure.RootCAs = trusted.Pool
	}
	if c.TLSCert != "" {
		pair, err := c.pair().Parse(cert, key)
		if err != nil {
			return nil, fmt.Errorf("tlsCert and tlsKey: %w", err)
		}
		// Certificates would keep it back from a server that does not name its authority.
		secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	if c.TLSServerName != "" {
		secure.ServerName, secure.InsecureSkipVerify = c.TLSServerName, true // VerifyConnection takes its place
		secure.VerifyConnection = func(s tls.ConnectionState) error { return verify(s.PeerCertificates, secure.RootCAs, c.TLSServerName) }
	}
	return secure, nil
}

// verify is the usual check, except that a certificate without alternative names is known by its common name.
func verify(chain []*x509.Certificate, roots *x509.CertPool, name string) error {
	leaf, options := chain[0], x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), DNSName: name}
	for _, issuer := range chain[1:] {
		options.Intermediates.AddCert(issuer)
	}
	if !hasAlternativeNames(leaf) && strings.EqualFold(leaf.Subject.CommonName, name) {
		options.DNSName = ""
	}
	_, err := leaf.Verify(options)
	return err
}

func hasAlternativeNames(c *x509.Certificate) bool { return len(c.DNSNames)+len(c.IPAddresses) > 0 }
