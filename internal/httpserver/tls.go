package httpserver

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/tlsfile"
)

// recheckAfter is how stale the TLS files may be at a handshake.
const recheckAfter = 500 * time.Millisecond

// tlsFiles follows the certificate, key and client CA files by their content. The key pair and the CA each keep
// their last good version, so a broken certificate cannot hold up the removal of an authority.
type tlsFiles struct {
	config Config
	logger *slog.Logger
	loaded atomic.Pointer[tls.Config]

	mu            sync.Mutex // held by the one handshake that is checking the files
	checked       time.Time
	cert, key, ca []byte
	complaint     string
}

func loadTLSFiles(c Config, logger *slog.Logger) (*tlsFiles, error) {
	f := &tlsFiles{config: c, logger: logger, checked: time.Now()}
	f.loaded.Store(&tls.Config{MinVersion: uint16(c.TLSMinVersion), MaxVersion: uint16(c.TLSMaxVersion), NextProtos: []string{"h2", "http/1.1"}})
	if _, err := f.reload(); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *tlsFiles) current() *tls.Config {
	if f.mu.TryLock() {
		if time.Since(f.checked) >= recheckAfter {
			f.recheck()
		}
		f.mu.Unlock()
	}
	return f.loaded.Load()
}

func (f *tlsFiles) recheck() {
	changed, err := f.reload()
	f.checked = time.Now()
	if changed {
		f.logger.Info("TLS files reloaded", "certificate", f.config.TLSCert)
	}
	if err == nil {
		f.complaint = ""
	} else if err.Error() != f.complaint {
		f.complaint = err.Error()
		f.logger.Error("TLS files not reloaded; the last good ones stay in use", "err", err)
	}
}

func (f *tlsFiles) reload() (changed bool, err error) {
	next := f.loaded.Load().Clone()
	pairChanged, pairErr := f.loadPair(next)
	caChanged, caErr := f.loadCA(next)
	if changed = pairChanged || caChanged; changed {
		f.loaded.Store(next)
	}
	return changed, errors.Join(pairErr, caErr)
}

func (f *tlsFiles) loadPair(into *tls.Config) (changed bool, err error) {
	cert, key, err := f.config.pair().Read()
	if err != nil {
		return false, fmt.Errorf("tlsCert and tlsKey: %w", err)
	}
	if into.Certificates != nil && bytes.Equal(cert, f.cert) && bytes.Equal(key, f.key) {
		return false, nil
	}
	pair, err := f.config.pair().Parse(cert, key)
	if err != nil {
		return false, fmt.Errorf("tlsCert and tlsKey: %w", err)
	}
	into.Certificates, f.cert, f.key = []tls.Certificate{pair}, cert, key
	return true, nil
}

func (f *tlsFiles) loadCA(into *tls.Config) (changed bool, err error) {
	if f.config.TLSClientCA == "" {
		return false, nil
	}
	ca, err := os.ReadFile(f.config.TLSClientCA)
	if err != nil {
		return false, fmt.Errorf("tlsClientCa: %w", err)
	}
	if into.ClientCAs != nil && bytes.Equal(ca, f.ca) {
		return false, nil
	}
	trusted, err := tlsfile.ParseAuthorities(f.config.TLSClientCA, ca, f.config.TLSClientCAPassword)
	if err != nil {
		return false, fmt.Errorf("tlsClientCa: %w", err)
	}
	for _, skipped := range trusted.Skipped {
		f.logger.Warn("an authority in tlsClientCa is not trusted", "err", skipped)
	}
	if into.ClientCAs, into.ClientAuth, f.ca = trusted.Pool, tls.VerifyClientCertIfGiven, ca; f.config.TLSRequireCert {
		into.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return true, nil
}

// ListenerTLS returns TLS for a listener that does not speak HTTP, from files that reload as a Server's do.
// It asks for no client certificate.
func ListenerTLS(c Config, logger *slog.Logger) (*tls.Config, error) {
	c.TLSClientCA = ""
	files, err := loadTLSFiles(c, logger)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion: uint16(c.TLSMinVersion), MaxVersion: uint16(c.TLSMaxVersion),
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &files.current().Certificates[0], nil },
	}, nil
}
