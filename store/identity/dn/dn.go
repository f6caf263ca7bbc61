// Package dn compares X.509 distinguished names, however they are spelled.
//
// Attribute names ignore case and have aliases. Values, the order of the parts and their grouping are exact.
package dn

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Name is a distinguished name. Two Names are == exactly when they are the same name. The zero Name is none.
type Name struct{ text string }

// String returns the name in RFC 4514 form, which Parse reads back. It holds no control characters.
func (n Name) String() string { return n.text }

// Restore returns the Name whose String is text. It checks nothing, so text must come from there.
func Restore(text string) Name { return Name{text} }

// CommonName returns the value of the most specific CN, or "".
func (n Name) CommonName() string {
	for _, part := range slices.Backward(n.parts()) {
		for _, a := range part {
			if a.kind == "CN" && !a.binary {
				return a.value
			}
		}
	}
	return ""
}

// Reversed returns the name that has the same parts in the opposite order.
func (n Name) Reversed() Name {
	parts := n.parts()
	slices.Reverse(parts)
	return join(parts)
}

func (n Name) parts() []part {
	parts, _ := parseCommas(n.text, false) // join wrote the text, so only the zero Name fails
	return parts
}

// part is a relative distinguished name: nearly always one attribute.
type part []attribute

type attribute struct {
	kind   string // as canonicalKind returns it
	value  string
	binary bool // value is DER, of a type that is not text
}

// join takes the parts in the certificate's order.
func join(parts []part) Name {
	var buffer [256]byte
	text := buffer[:0]
	for i, p := range slices.Backward(parts) {
		if len(p) > 1 {
			slices.SortFunc(p, func(a, b attribute) int { return slices.Compare(a.appendTo(nil), b.appendTo(nil)) })
		}
		for j, a := range p {
			if j > 0 {
				text = append(text, '+')
			}
			text = a.appendTo(text)
		}
		if i > 0 {
			text = append(text, ',')
		}
	}
	return Name{string(text)}
}

func (a attribute) appendTo(text []byte) []byte {
	text = append(append(text, a.kind...), '=')
	if a.binary {
		return append(text, fmt.Sprintf("#%x", a.value)...)
	}
	for i, r := range a.value {
		switch {
		case !unicode.IsPrint(r), r == ' ' && (i == 0 || i == len(a.value)-1):
			for _, b := range []byte(string(r)) {
				text = append(text, fmt.Sprintf(`\%02X`, b)...)
			}
		case strings.ContainsRune(`"+,;<>\`, r), r == '#' && i == 0:
			text = append(text, '\\', byte(r))
		default:
			text = append(text, string(r)...)
		}
	}
	return text
}
