package auth

import (
	"fmt"
	"net/http"
	"time"
)

// Stroom's status codes for authentication.
const (
	CodeNoCertificate         = 300
	CodeNoToken               = 301
	CodeNoTokenOrCertificate  = 302
	CodeNoKey                 = 303
	CodeNoCredential          = 304
	CodeBadCertificate        = 310
	CodeBadToken              = 311
	CodeBadTokenOrCertificate = 312
	CodeBadKey                = 313
	CodeExpiredKey            = 314
	CodeUnknownDN             = 315
	codeOther                 = 999
)

// Unauthorized returns a 401 with a Stroom code.
func Unauthorized(code int, format string, args ...any) *Refusal {
	return &Refusal{HTTPStatus: http.StatusUnauthorized, StroomCode: code, Reason: fmt.Sprintf(format, args...)}
}

// Unknown is Unauthorized for a credential that counts as none.
func Unknown(code int, format string, args ...any) *Refusal {
	refusal := Unauthorized(code, format, args...)
	refusal.AsNone = true
	return refusal
}

// Busy returns the 503 for a credential that the slow-hash pool could not check in time.
func Busy() *Refusal {
	return &Refusal{
		HTTPStatus: http.StatusServiceUnavailable, StroomCode: codeOther, RetryAfter: 2 * time.Second,
		Reason: "too many new credentials are waiting to be checked; send again",
	}
}

// enabledKinds sorts the enabled schemes as Stroom's codes do.
type enabledKinds struct{ key, certificate, token, other bool }

func (k *enabledKinds) add(scheme string) {
	switch scheme {
	case SchemeDataFeedKey:
		k.key = true
	case SchemeCertificateIdentity, SchemeCertificate:
		k.certificate = true
	case SchemeToken:
		k.token = true
	default:
		k.other = true
	}
}

func (k enabledKinds) readsAuthorization() bool { return k.key || k.token || k.other }

// missing refuses a request without a credential.
func (k enabledKinds) missing() *Refusal {
	switch k {
	case enabledKinds{certificate: true}:
		return Unauthorized(CodeNoCertificate, "a client certificate is required")
	case enabledKinds{token: true}:
		return Unauthorized(CodeNoToken, "a token is required; send it as Authorization: Bearer <token>")
	case enabledKinds{token: true, certificate: true}:
		return Unauthorized(CodeNoTokenOrCertificate, "a token or a client certificate is required")
	case enabledKinds{key: true}:
		return Unauthorized(CodeNoKey, "a data feed key is required; send it as Authorization: Bearer <key>")
	}
	return Unauthorized(CodeNoCredential, "a credential is required, such as Authorization: Bearer <key>")
}

// unrecognised refuses an Authorization header that no enabled scheme reads.
func (k enabledKinds) unrecognised() *Refusal {
	const reason = "the Authorization header holds no credential of a type in receive.enabledAuthenticationTypes"
	switch {
	case k.key && !k.token:
		return Unauthorized(CodeBadKey, reason+"; a data feed key starts with sdk_")
	case k.token && k.certificate:
		return Unauthorized(CodeBadTokenOrCertificate, reason)
	}
	return Unauthorized(CodeBadToken, reason)
}

// BadToken returns the 401 for a wrong credential that is neither a data feed key nor a certificate.
func BadToken(format string, args ...any) *Refusal {
	return Unauthorized(CodeBadToken, format, args...)
}

// Later returns a 429 or 503 that asks the sender to try again.
func Later(status int, after time.Duration, format string, args ...any) *Refusal {
	return &Refusal{HTTPStatus: status, StroomCode: codeOther, RetryAfter: after, Reason: fmt.Sprintf(format, args...)}
}
