package httpserver

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// recheckAfter is how stale the TLS files may be at a handshake.
const recheckAfter = 500 * time.Millisecond

// tlsFiles follows the certificate, key and client CA files by their content. The key pair and the CA each keep
// their last good version, so a broken certificate cannot hold up the removal of an authority.
type tlsFiles struct {
	config Config
	logger *slog.Logger
	loaded atomic.Pointer[tls.Config]

	mu                     sync.Mutex // held by the one handshake that is checking the files
	checked                time.Time
	certPEM, keyPEM, caPEM []byte
	complaint              string
}

func loadTLSFiles(c Config, logger *slog.Logger) (*tlsFiles, error) {
	f := &tlsFiles{config: c, logger: logger, checked: time.Now()}
	f.loaded.Store(&tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}})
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
	certPEM, err := os.ReadFile(f.config.TLSCert)
	if err != nil {
		return false, fmt.Errorf("tlsCert: %w", err)
	}
	keyPEM, err := os.ReadFile(f.config.TLSKey)
	if err != nil {
		return false, fmt.Errorf("tlsKey: %w", err)
	}
	if into.Certificates != nil && bytes.Equal(certPEM, f.certPEM) && bytes.Equal(keyPEM, f.keyPEM) {
		return false, nil
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return false, fmt.Errorf("tlsCert %s and tlsKey %s must be a PEM certificate and its unencrypted key: %w",
			f.config.TLSCert, f.config.TLSKey, err)
	}
	into.Certificates, f.certPEM, f.keyPEM = []tls.Certificate{pair}, certPEM, keyPEM
	return true, nil
}

func (f *tlsFiles) loadCA(into *tls.Config) (changed bool, err error) {
	if f.config.TLSClientCA == "" {
		return false, nil
	}
	caPEM, err := os.ReadFile(f.config.TLSClientCA)
	if err != nil {
		return false, fmt.Errorf("tlsClientCa: %w", err)
	}
	if into.ClientCAs != nil && bytes.Equal(caPEM, f.caPEM) {
		return false, nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(caPEM) {
		return false, fmt.Errorf("tlsClientCa %s holds no PEM certificate", f.config.TLSClientCA)
	}
	into.ClientCAs, into.ClientAuth, f.caPEM = pool, tls.VerifyClientCertIfGiven, caPEM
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
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &files.current().Certificates[0], nil },
	}, nil
}
