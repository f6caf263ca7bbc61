package tlsfile

import (
	"crypto/x509/pkix"
	stdasn1 "encoding/asn1"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// Subject returns the DER subject and the expiry of a certificate. It reads nothing else, and so takes certificates
// that OpenSSL does and crypto/x509 does not. It is for those that something else has verified.
func Subject(der []byte) (subject []byte, notAfter time.Time, ok bool) {
	input := cryptobyte.String(der)
	var certificate, signed, validity, name cryptobyte.String
	var from, until time.Time
	ok = input.ReadASN1(&certificate, asn1.SEQUENCE) && certificate.ReadASN1(&signed, asn1.SEQUENCE) &&
		signed.SkipOptionalASN1(asn1.Tag(0).Constructed().ContextSpecific()) && // version
		signed.SkipASN1(asn1.INTEGER) && signed.SkipASN1(asn1.SEQUENCE) && signed.SkipASN1(asn1.SEQUENCE) && // serial, algorithm, issuer
		signed.ReadASN1(&validity, asn1.SEQUENCE) && readTime(&validity, &from) && readTime(&validity, &until) &&
		signed.ReadASN1Element(&name, asn1.SEQUENCE)
	return name, until, ok
}

func readTime(from *cryptobyte.String, t *time.Time) bool {
	if from.PeekASN1Tag(asn1.UTCTime) {
		return from.ReadASN1UTCTime(t)
	}
	return from.ReadASN1GeneralizedTime(t)
}

// nameOf returns a certificate's subject in brackets, or "" if even that cannot be read.
func nameOf(der []byte) string {
	subject, _, ok := Subject(der)
	var name pkix.RDNSequence
	if _, err := stdasn1.Unmarshal(subject, &name); !ok || err != nil {
		return ""
	}
	return fmt.Sprintf(" (%q)", name.String())
}
