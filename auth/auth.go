// Package auth decides who a sender is. Each scheme is an Authenticator, and all yield the same kind of Principal.
//
// It answers from this node's memory and never waits for the cluster. No credential appears in a Principal, a
// Refusal or a log line.
package auth

import (
	"cmp"
	"io"
	"net/http"
	"net/netip"
	"time"

	"feedgate/internal/meta"
	"feedgate/store/identity"
	"feedgate/store/identity/dn"
)

// Principal is an authenticated sender. It may be shared between requests, so callers must not modify it.
type Principal struct {
	// Scheme is the entry of receive.enabledAuthenticationTypes that accepted the sender; "" if no credential came.
	Scheme string
	// User is the name that permissions and receive.trustedForwarders know; a data feed identity's is its owner.
	User string
	// Owner is the value for the owner meta key, or "" if the credential has none.
	Owner string
	// Meta is the identity's streamMetaData.
	Meta meta.Map
	// Source names the file and entry that decided, for logs and operators.
	Source string
	// Body is set if the credential signs the body. The sender is not proven until its Verify succeeds.
	Body BodyCheck
	// Terms is nil for a data feed identity or a certificate.
	Terms *Terms

	standing standing
}

// BodyCheck takes the request's raw body as it streams. Verify returns a *Refusal unless the signature holds.
type BodyCheck interface {
	io.Writer
	Verify() error
}

// Decoy marks a BodyCheck that is sure to fail. Its body is read, so that an unknown key looks like a wrong
// signature, but need not be kept.
type Decoy struct{ BodyCheck }

// Request is what an Authenticator may look at.
type Request struct {
	HTTP *http.Request
	// Client is the sender's address: the peer's, or the one that a trusted proxy reports.
	Client netip.Addr
	// TrustedPeer is true if the connection comes from receive.allowedCertificateProviders.
	TrustedPeer bool
	// Proxied is true if it comes from receive.trustedProxies, which are believed about Client alone.
	Proxied bool
	// Certificate is the client certificate that this node or a trusted peer verified, or nil.
	Certificate *Certificate
	// Owner is the sender's own claim under the owner meta key, or "".
	Owner string
}

// Certificate describes a verified client certificate.
type Certificate struct {
	DN       string    // as the peer spelled it, or in RFC 4514 form
	Name     dn.Name   // DN, parsed
	NotAfter time.Time // zero if unknown
}

// Authenticator is one scheme. It returns (nil, nil) if the request has no credential of its kind, and a *Refusal
// if it has a bad one. It is safe for concurrent use.
type Authenticator interface {
	Authenticate(r *Request) (*Principal, error)
}

// Refusal says why a sender is turned away. Reason is safe to send and to log.
type Refusal struct {
	HTTPStatus int
	StroomCode int
	Reason     string
	RetryAfter time.Duration // with 429 and 503
	// AsNone means that the credential counts as none, as it does in Stroom, so its sender may still be anonymous.
	AsNone bool
	// Holder is whose expired or revoked credential the sender has shown, if that is known. It is for operators alone.
	Holder Holder
}

// Holder names a data feed identity that is no longer in force.
type Holder struct {
	Owner, ID string
	Revoked   bool
}

func (r *Refusal) of(h Holder) *Refusal {
	r.Holder = h
	return r
}

// Identity returns the data feed identity that proved the sender, or nil.
func (p *Principal) Identity() *identity.Identity { return p.standing.id }

// Account returns the name under which the sender is limited and counted: its owner, or else its user, or else Nobody.
func (p *Principal) Account() string { return cmp.Or(p.Owner, p.User, identity.Nobody) }

func (r *Refusal) Error() string { return r.Reason }
