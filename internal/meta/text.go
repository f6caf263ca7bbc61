package meta

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// CleanKey returns the key under which a stranger's text is stored: trimmed, with the colon and everything outside
// printable ASCII percent-encoded. So no reader, however it trims or folds case, takes it for a different ASCII key.
func CleanKey(key string) string {
	if isPlainKey(key) {
		return key
	}
	return escapeKey(strings.TrimSpace(key), true)
}

// CleanValue returns value as one trimmed line of UTF-8. Line breaks and control characters other than the tab
// become spaces, and bytes that are not UTF-8 are read as Latin-1, the old encoding of HTTP headers.
func CleanValue(value string) string {
	if isPrintableASCII(value) {
		return strings.TrimSpace(value)
	}
	var clean strings.Builder
	for i, r := range value {
		if r == utf8.RuneError && !strings.HasPrefix(value[i:], "\uFFFD") {
			r = rune(value[i])
		}
		if r != '\t' && unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) {
			r = ' '
		}
		clean.WriteRune(r)
	}
	return strings.TrimSpace(clean.String())
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func isPlainKey(key string) bool {
	for i := range len(key) {
		if c := key[i]; c < ' ' || c > '~' || c == ':' {
			return false
		}
	}
	return key != "" && key[0] != ' ' && key[len(key)-1] != ' '
}

func escapeKey(key string, asciiOnly bool) string {
	if isPlainKey(key) {
		return key
	}
	const hex = "0123456789ABCDEF"
	var escaped []byte
	for i := 0; i < len(key); {
		r, size := utf8.DecodeRuneInString(key[i:])
		atEdge := i == 0 || i+size == len(key)
		unsafe := r == ':' || r == utf8.RuneError || !unicode.IsPrint(r) || r == ' ' && atEdge || asciiOnly && r > '~'
		for _, c := range []byte(key[i : i+size]) {
			if unsafe {
				escaped = append(escaped, '%', hex[c>>4], hex[c&15])
			} else {
				escaped = append(escaped, c)
			}
		}
		i += size
	}
	return string(escaped)
}
