package auth

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"feedgate/auth/internal/certheader"
	"feedgate/internal/httpserver"
	"feedgate/store/identity"
	"feedgate/store/identity/dn"
)

const forwardedForHeader = "X-Forwarded-For"

// certificateReader finds the sender's verified certificate, in the connection or in a trusted proxy's headers.
type certificateReader struct {
	headers certheader.Names
	now     func() time.Time
	logger  *slog.Logger
	warning rate.Sometimes
}

func newCertificateReader(o Options) *certificateReader {
	return &certificateReader{
		headers: certheader.NewNames(o.Config.DNHeader(), o.Config.X509CertificateHeader), now: o.Now, logger: o.Logger,
		warning: rate.Sometimes{Interval: time.Minute},
	}
}

// ignoredHeader explains, and now and then logs, a DN header from a peer that is not trusted. Otherwise it returns "".
func (c *certificateReader) ignoredHeader(r *Request) string {
	name := ""
	if !r.TrustedPeer {
		name = c.headers.Filled(r.HTTP.Header)
	}
	if name == "" {
		return ""
	}
	peer, _, _ := net.SplitHostPort(cmp.Or(httpserver.Relay(r.HTTP), r.HTTP.RemoteAddr))
	c.warning.Do(func() {
		c.logger.Warn("DN header ignored: if this peer is a proxy that verifies client certificates and replaces the header, add it to receive.allowedCertificateProviders",
			"peer", peer, "header", name)
	})
	return fmt.Sprintf("the %s header was ignored because %s is not in receive.allowedCertificateProviders", name, peer)
}

// read sets r.Certificate if there is a good one, and returns a refusal if there is a bad one.
func (c *certificateReader) read(r *Request) (refusal *Refusal) {
	// A proxy's own certificate must not stand in for a client that showed it none.
	if h := r.HTTP.Header; r.TrustedPeer && (c.headers.Any(h) || h[forwardedForHeader] != nil) {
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
	found, err := c.headers.Read(h, c.now)
	if err != nil {
		return nil, Unauthorized(CodeBadCertificate, "%v", err)
	}
	return (*Certificate)(found), nil
}

// anyCertificate is the CERTIFICATE scheme: whoever has a verified certificate is the user of its common name.
// A DN that is revoked stays out.
type anyCertificate struct{ view func() *identity.View }

func (c anyCertificate) Authenticate(r *Request) (*Principal, error) {
	if r.Certificate == nil {
		return nil, nil
	}
	if view := c.view(); view.RevokedDN(r.Certificate.Name) != nil {
		return nil, revokedDN(r.Certificate.Name, holderOfDN(view, r.Certificate.Name, r.Owner))
	}
	user := r.Certificate.Name.CommonName()
	if user == "" {
		return nil, Unauthorized(CodeBadCertificate, "the client certificate has no common name (CN) to name the user by")
	}
	return &Principal{Scheme: SchemeCertificate, User: user, Source: "client certificate", standing: standing{view: c.view, name: &r.Certificate.Name}}, nil
}
