package dn

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxBytes bounds a name's text, as written and in RFC 4514 form.
const maxBytes = 8192

var (
	errTooLong = fmt.Errorf("the DN is longer than %d bytes", maxBytes)
	errNoLabel = errors.New("expected a DN such as CN=Sender,O=Acme,C=UK or /C=UK/O=Acme/CN=Sender")
	errNotUTF8 = errors.New(`a value in the DN is not UTF-8 once its escapes are read (write \\ for a backslash)`)
)

// Parse reads a name in any of these spellings, which are all the same name. Its errors do not quote the text.
//
//	/C=UK/O=Acme/CN=Sender            old OpenSSL and nginx
//	C = UK, O = Acme, CN = Sender     openssl x509 -subject, with or without "subject="
//	subject=C=UK, O=Acme, CN=Sender   the same from OpenSSL 3.2 on, where only "subject=" tells the order
//	CN=Sender,O=Acme,C=UK             RFC 4514, nginx
//	CN=Sender, O=Acme, C=UK           Java, Windows
func Parse(text string) (Name, error) {
	if len(text) > maxBytes {
		return Name{}, errTooLong
	}
	text, fromOpenSSL := cutSubject(strings.Trim(text, " \t\r\n"))
	var parts []part
	var err error
	if rest, slashed := strings.CutPrefix(text, "/"); slashed {
		parts, err = parseSlashes(rest)
	} else {
		parts, err = parseCommas(text, fromOpenSSL)
	}
	if err != nil {
		return Name{}, err
	}
	return finish(parts)
}

func finish(parts []part) (Name, error) {
	for _, p := range parts {
		for _, a := range p {
			if !a.binary && !utf8.ValidString(a.value) {
				return Name{}, errNotUTF8
			}
		}
	}
	name := join(parts)
	if len(name.text) > maxBytes {
		return Name{}, errTooLong
	}
	return name, nil
}

func cutSubject(text string) (rest string, found bool) {
	const word = "subject"
	if len(text) > len(word) && strings.EqualFold(text[:len(word)], word) {
		if rest = strings.TrimLeft(text[len(word):], " "); rest != "" && (rest[0] == '=' || rest[0] == ':') {
			return strings.TrimLeft(rest[1:], " "), true
		}
	}
	return text, false
}

// add appends a to the last part if it came after a plus sign, and otherwise as a new part.
func add(parts []part, separator byte, a attribute) []part {
	if separator == '+' {
		parts[len(parts)-1] = append(parts[len(parts)-1], a)
		return parts
	}
	return append(parts, part{a})
}

// parseSlashes reads the text after the first slash. Older programs escape nothing in this spelling, so a slash or
// a plus sign separates only where a known attribute type follows, and most backslashes stand for themselves.
func parseSlashes(text string) ([]part, error) {
	parts := make([]part, 0, 8)
	for separator := byte('/'); ; {
		l, rest, ok := cutLabel(text)
		if !ok {
			return nil, errNoLabel
		}
		if l.spaced {
			rest = strings.TrimLeft(rest, " ")
		}
		value, rest := cutSlashValue(rest)
		parts = add(parts, separator, attribute{kind: l.kind, value: value})
		if rest == "" {
			return parts, nil
		}
		separator, text = rest[0], rest[1:]
	}
}

func cutSlashValue(text string) (value, rest string) {
	decoded := make([]byte, 0, 64)
	for ; text != ""; text = text[1:] {
		c := text[0]
		switch {
		case c == '/' || c == '+':
			if l, _, ok := cutLabel(text[1:]); ok && l.known {
				return string(decoded), text
			}
		case strings.HasPrefix(text, `\/`), strings.HasPrefix(text, `\+`):
			c, text = text[1], text[1:]
		case strings.HasPrefix(text, `\x`):
			// OpenSSL escapes only what it cannot print, so \x41 was those four characters in the certificate.
			if b, ok := hexByte(text[2:]); ok && (b < ' ' || b > '~') {
				c, text = b, text[3:]
			}
		}
		decoded = append(decoded, c)
	}
	return string(decoded), ""
}

// parseCommas reads the spellings with commas, and returns the parts in the certificate's order.
func parseCommas(text string, fromOpenSSL bool) ([]part, error) {
	parts := make([]part, 0, 8)
	var certificateOrder bool
	for separator := byte(','); ; {
		l, rest, ok := cutLabel(text)
		if !ok {
			return nil, errNoLabel
		}
		if len(parts) == 0 {
			certificateOrder = l.spaced
		} else if fromOpenSSL && separator == ',' && text[0] == ' ' {
			certificateOrder = true
		}
		a, rest, err := cutValue(strings.TrimLeft(rest, " "))
		if err != nil {
			return nil, err
		}
		a.kind = l.kind
		parts = add(parts, separator, a)
		if rest == "" {
			break
		}
		separator, text = rest[0], rest[1:]
	}
	if !certificateOrder {
		slices.Reverse(parts)
	}
	return parts, nil
}

// cutValue reads one value. rest is empty or starts with a separator.
func cutValue(text string) (a attribute, rest string, err error) {
	switch {
	case strings.HasPrefix(text, "#"):
		return cutEncoded(text[1:])
	case strings.HasPrefix(text, `"`):
		a.value, rest, err = cutQuoted(text[1:])
	default:
		a.value, rest, err = cutPlain(text)
	}
	return a, rest, err
}

func cutEncoded(text string) (attribute, string, error) {
	end := strings.IndexAny(text, ",+")
	if end < 0 {
		end = len(text)
	}
	der, err := hex.DecodeString(strings.TrimRight(text[:end], " "))
	if err == nil {
		if a, err := decodeValue(der); err == nil {
			return a, text[end:], nil
		}
	}
	return attribute{}, "", errors.New(`a value in the DN starts with # but is not DER in hex (write \# for the sign itself)`)
}

func cutQuoted(text string) (value, rest string, err error) {
	decoded := make([]byte, 0, 64)
	for text != "" && text[0] != '"' {
		var c byte
		if c, text, err = cutByte(text); err != nil {
			return "", "", err
		}
		decoded = append(decoded, c)
	}
	if text == "" {
		return "", "", errors.New("a quoted value in the DN has no closing quote")
	}
	if rest = strings.TrimLeft(text[1:], " "); rest != "" && rest[0] != ',' && rest[0] != '+' {
		return "", "", errors.New("a quoted value in the DN is not followed by a comma")
	}
	return string(decoded), rest, nil
}

// cutPlain keeps a comma or plus sign that no label follows, as in "O=Acme, Inc.". It drops unescaped spaces at the end.
func cutPlain(text string) (value, rest string, err error) {
	decoded, keep := make([]byte, 0, 64), 0
	for text != "" {
		if text == "," {
			return "", "", errors.New(`the DN ends with a comma (write \, if it is part of the value)`)
		}
		if text[0] == ',' || text[0] == '+' {
			if _, _, ok := cutLabel(text[1:]); ok {
				break
			}
		}
		padding := text[0] == ' '
		var c byte
		if c, text, err = cutByte(text); err != nil {
			return "", "", err
		}
		if decoded = append(decoded, c); !padding {
			keep = len(decoded)
		}
	}
	return string(decoded[:keep]), text, nil
}

// cutByte reads one byte of a value, which may be escaped.
func cutByte(text string) (c byte, rest string, err error) {
	switch {
	case text[0] != '\\':
		return text[0], text[1:], nil
	case len(text) == 1: // an escaped space at the end, which HTTP trims from a header
		return ' ', "", nil
	case strings.IndexByte(` "#+,;<=>\/`, text[1]) >= 0:
		return text[1], text[2:], nil
	}
	if b, ok := hexByte(text[1:]); ok {
		return b, text[3:], nil
	}
	return 0, "", errors.New(`the DN has a backslash that escapes nothing (write \\ for a backslash)`)
}

func hexByte(text string) (byte, bool) {
	if len(text) < 2 {
		return 0, false
	}
	var b [1]byte
	_, err := hex.Decode(b[:], []byte(text[:2]))
	return b[0], err == nil
}
