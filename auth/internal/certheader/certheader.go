// Package certheader reads a client's certificate from the headers of a load balancer that has verified it.
//
// Only the headers that the settings name can say who the client is, because a balancer passes on any other header as
// the client sent it.
package certheader

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"feedgate/store/identity/dn"
)

// In net/http's spelling.
const (
	verifyHeader = "X-Ssl-Client-Verify"
	albValidity  = "X-Amzn-Mtls-Clientcert-Validity"
	albSubject   = "X-Amzn-Mtls-Clientcert-Subject"
	// Unverified is the header in which AWS ALB passes on a certificate that nobody has checked.
	Unverified = "X-Amzn-Mtls-Clientcert"
)

// Certificate describes a verified client certificate.
type Certificate struct {
	DN       string
	Name     dn.Name
	NotAfter time.Time
}

// Names are the headers that are believed. Either may be "".
type Names struct{ subject, whole header }

type header struct{ key, spelled string }

// NewNames takes the header of a subject, and that of a whole certificate.
func NewNames(subject, whole string) Names {
	return Names{header{http.CanonicalHeaderKey(subject), subject}, header{http.CanonicalHeaderKey(whole), whole}}
}

// Any reports whether h speaks of a certificate at all, if only to say that there is none.
func (n Names) Any(h http.Header) bool {
	return h[n.subject.key] != nil || h[verifyHeader] != nil || h[n.whole.key] != nil
}

// Filled returns the name of a header that describes a certificate, or "".
func (n Names) Filled(h http.Header) string {
	for _, name := range [...]header{n.subject, n.whole} {
		if name.key != "" && value(h, name.key) != "" {
			return name.spelled
		}
	}
	return ""
}

// Read returns nil if the client showed no certificate. Its errors are for the client.
func (n Names) Read(h http.Header, now func() time.Time) (c *Certificate, err error) {
	for _, name := range [...]header{n.subject, n.whole, {verifyHeader, "X-SSL-Client-Verify"}} {
		if len(h[name.key]) > 1 {
			return nil, fmt.Errorf("%s is repeated; the proxy must replace this header, not add to it", name.spelled)
		}
	}
	subject, whole, verdict := value(h, n.subject.key), value(h, n.whole.key), value(h, verifyHeader)
	failed := strings.HasPrefix(verdict, "FAILED") || strings.Trim(verdict, "0") != "" && strings.Trim(verdict, "0123456789") == ""
	used := n.whole
	switch {
	case subject == "" && whole == "" && !failed:
		return nil, nil
	case h[verifyHeader] != nil && verdict != "SUCCESS" && verdict != "0": // HAProxy gives OpenSSL's number
		return nil, errors.New("the proxy did not verify the client certificate: X-SSL-Client-Verify is neither SUCCESS nor 0")
	case whole != "":
		if c, err = parseWhole(whole); err == nil && now().After(c.NotAfter) {
			return nil, errors.New("the client certificate has expired")
		}
	default:
		if used = n.subject; isFieldList(subject) {
			c, err = parseFields(subject)
		} else if c, err = parseSubject(subject); err == nil {
			c.NotAfter = n.expiry(h)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the %s header cannot be used: %w", used.spelled, err)
	}
	return c, nil
}

// value returns "" for what balancers write when they have nothing: Apache's (null), HAProxy's empty quotes and dash, and
// a placeholder that Caddy has not filled. It takes off HAProxy's quotes.
func value(h http.Header, key string) string {
	values := h[key]
	if len(values) == 0 {
		return ""
	}
	text := values[0]
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		text = text[1 : len(text)-1]
	}
	if text == "(null)" || text == "-" || strings.HasPrefix(text, "{http.request.tls.") {
		return ""
	}
	return text
}

func parseSubject(text string) (*Certificate, error) {
	name, err := dn.Parse(text)
	return &Certificate{DN: text, Name: name}, err
}

// expiry returns the zero time if it is not known.
func (n Names) expiry(h http.Header) time.Time {
	if n.subject.key == albSubject {
		_, text, _ := strings.Cut(value(h, albValidity), "NotAfter=")
		at, _ := time.Parse(time.RFC3339, text)
		return at
	}
	var at time.Time
	for _, key := range [...]string{"X-Ssl-Client-V-End", "X-Ssl-Client-Notafter", "X-Ssl-Client-Not-After"} {
		if len(h[key]) != 1 {
			continue
		}
		stated := parseTime(value(h, key))
		if !at.IsZero() && !at.Equal(stated) { // a balancer replaces one of them, so the other is the client's own
			return time.Time{}
		}
		at = stated
	}
	return at
}

// parseTime reads OpenSSL's text, as nginx gives it, or the digits of the certificate, as HAProxy does.
func parseTime(text string) time.Time {
	if at, err := time.Parse("Jan _2 15:04:05 2006 GMT", text); err == nil {
		return at
	}
	if text = strings.TrimSuffix(text, "Z"); len(text) == len("060102150405") {
		text = "20" + text // it has not expired
	}
	at, _ := time.Parse("20060102150405", text)
	return at
}
