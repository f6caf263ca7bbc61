package auth

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"feedgate/store/identity/dn"
)

// Headers of a proxy, in net/http's spelling.
const (
	forwardedForHeader = "X-Forwarded-For"
	verifyHeader       = "X-Ssl-Client-Verify"
	notAfterHeader     = "X-Ssl-Client-V-End"
	notAfterLayout     = "Jan _2 15:04:05 2006 GMT"
)

// certificateReader finds the sender's verified certificate, in the connection or in a trusted proxy's headers.
type certificateReader struct {
	header  string // in net/http's spelling
	spelled string // as in the settings
	now     func() time.Time
	logger  *slog.Logger
	warning rate.Sometimes
}

func newCertificateReader(o Options) *certificateReader {
	name := o.Config.X509CertificateDnHeader
	return &certificateReader{
		header: http.CanonicalHeaderKey(name), spelled: name, now: o.Now, logger: o.Logger, warning: rate.Sometimes{Interval: time.Minute},
	}
}

// ignoredHeader explains, and now and then logs, a DN header from a peer that is not trusted. Otherwise it returns "".
func (c *certificateReader) ignoredHeader(r *Request) string {
	if values := r.HTTP.Header[c.header]; r.TrustedPeer || len(values) == 0 || values[0] == "" {
		return ""
	}
	peer, _, _ := net.SplitHostPort(r.HTTP.RemoteAddr)
	c.warning.Do(func() {
		c.logger.Warn("DN header ignored: if this peer is a proxy that verifies client certificates and replaces the header, add it to receive.allowedCertificateProviders",
			"peer", peer, "header", c.spelled)
	})
	return fmt.Sprintf("the %s header was ignored because %s is not in receive.allowedCertificateProviders", c.spelled, peer)
}

// read sets r.Certificate if there is a good one, and returns a refusal if there is a bad one.
func (c *certificateReader) read(r *Request) (refusal *Refusal) {
	// A proxy's own certificate must not stand in for a client that showed it none.
	if h := r.HTTP.Header; r.TrustedPeer && (h[c.header] != nil || h[verifyHeader] != nil || h[forwardedForHeader] != nil) {
		r.Certificate, refusal = c.fromHeaders(h)
	} else if r.Proxied && h[forwardedForHeader] != nil {
		return nil
	} else if state := r.HTTP.TLS; state != nil && len(state.VerifiedChains) > 0 {
		leaf := state.VerifiedChains[0][0]
		r.Certificate, refusal = c.fromConnection(leaf.RawSubject, leaf.NotAfter)
	}
	return refusal
}

func (c *certificateReader) fromConnection(subject []byte, notAfter time.Time) (*Certificate, *Refusal) {
	if c.now().After(notAfter) { // the connection has outlived it
		return nil, Unauthorized(CodeBadCertificate, "the client certificate has expired")
	}
	name, err := dn.FromDER(subject)
	if err != nil {
		return nil, Unauthorized(CodeBadCertificate, "the client certificate cannot be used: %v", err)
	}
	return &Certificate{DN: name.String(), Name: name, NotAfter: notAfter}, nil
}

func (c *certificateReader) fromHeaders(h http.Header) (*Certificate, *Refusal) {
	if len(h[c.header]) > 1 || len(h[verifyHeader]) > 1 {
		return nil, Unauthorized(CodeBadCertificate,
			"%s or X-SSL-Client-Verify is repeated; the proxy must replace these headers, not add to them", c.spelled)
	}
	subject, verdict := proxied(h, c.header), proxied(h, verifyHeader)
	switch {
	case subject == "" && !strings.HasPrefix(verdict, "FAILED"):
		return nil, nil
	case h[verifyHeader] != nil && verdict != "SUCCESS":
		return nil, Unauthorized(CodeBadCertificate, "the proxy did not verify the client certificate: X-SSL-Client-Verify is not SUCCESS")
	}
	name, err := dn.Parse(subject)
	if err != nil {
		return nil, Unauthorized(CodeBadCertificate, "the %s header cannot be used: %v", c.spelled, err)
	}
	certificate := &Certificate{DN: subject, Name: name}
	if ends := h[notAfterHeader]; len(ends) == 1 {
		certificate.NotAfter, _ = time.Parse(notAfterLayout, ends[0]) // otherwise unknown
	}
	return certificate, nil
}

// proxied returns a header's value. Apache writes "(null)" for a variable that is not set.
func proxied(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 && values[0] != "(null)" {
		return values[0]
	}
	return ""
}

// anyCertificate is the CERTIFICATE scheme: whoever has a verified certificate is the user of its common name.
type anyCertificate struct{}

func (anyCertificate) Authenticate(r *Request) (*Principal, error) {
	if r.Certificate == nil {
		return nil, nil
	}
	user := r.Certificate.Name.CommonName()
	if user == "" {
		return nil, Unauthorized(CodeBadCertificate, "the client certificate has no common name (CN) to name the user by")
	}
	return &Principal{Scheme: SchemeCertificate, User: user, Source: "client certificate"}, nil
}
