package dn

import (
	"crypto/x509"
	"errors"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

var errBadDER = errors.New("the certificate's subject is not a valid name")

// The string types for which cryptobyte has no constant.
const (
	numericString   = asn1.Tag(18)
	visibleString   = asn1.Tag(26)
	universalString = asn1.Tag(28)
	bmpString       = asn1.Tag(30)
)

// FromDER reads a certificate's RawSubject. Unlike its parsed Subject, that keeps every attribute and their order.
func FromDER(raw []byte) (Name, error) {
	input := cryptobyte.String(raw)
	var sequence cryptobyte.String
	if !input.ReadASN1(&sequence, asn1.SEQUENCE) || !input.Empty() {
		return Name{}, errBadDER
	}
	if sequence.Empty() {
		return Name{}, errors.New("the certificate's subject is empty")
	}
	parts := make([]part, 0, 8)
	for !sequence.Empty() {
		var set cryptobyte.String
		if !sequence.ReadASN1(&set, asn1.SET) || set.Empty() {
			return Name{}, errBadDER
		}
		for separator := byte(','); !set.Empty(); separator = '+' {
			a, err := readAttribute(&set)
			if err != nil {
				return Name{}, err
			}
			parts = add(parts, separator, a)
		}
	}
	return finish(parts)
}

func readAttribute(set *cryptobyte.String) (attribute, error) {
	var pair, rawOID cryptobyte.String
	var oid x509.OID
	if !set.ReadASN1(&pair, asn1.SEQUENCE) || !pair.ReadASN1(&rawOID, asn1.OBJECT_IDENTIFIER) ||
		oid.UnmarshalBinary(rawOID) != nil {
		return attribute{}, errBadDER
	}
	a, err := decodeValue(pair)
	a.kind, _ = canonicalKind(oid.String())
	return a, err
}

// decodeValue reads one DER value. Text is the same value in every string type; anything else stays as it is.
func decodeValue(der []byte) (attribute, error) {
	input := cryptobyte.String(der)
	var content cryptobyte.String
	var tag asn1.Tag
	if !input.ReadAnyASN1(&content, &tag) || !input.Empty() {
		return attribute{}, errBadDER
	}
	var text string
	var ok bool
	switch tag {
	case asn1.UTF8String:
		text, ok = string(content), utf8.Valid(content)
	case asn1.PrintableString, asn1.IA5String, asn1.T61String, numericString, visibleString:
		text, ok = fromCodePoints(content, 1) // Latin-1, as OpenSSL reads them
	case bmpString:
		text, ok = fromCodePoints(content, 2)
	case universalString:
		text, ok = fromCodePoints(content, 4)
	}
	if !ok {
		return attribute{value: string(der), binary: true}, nil
	}
	return attribute{value: text}, nil
}

// fromCodePoints decodes big-endian code points of width bytes each.
func fromCodePoints(content []byte, width int) (string, bool) {
	text := make([]byte, 0, 64)
	for ; len(content) >= width; content = content[width:] {
		var r rune
		for _, b := range content[:width] {
			r = r<<8 | rune(b)
		}
		if !utf8.ValidRune(r) {
			return "", false
		}
		text = utf8.AppendRune(text, r)
	}
	return string(text), len(content) == 0
}
