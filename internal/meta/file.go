package meta

import (
	"bytes"
	"errors"
	"slices"
	"strings"
)

// Encode returns the meta file: UTF-8 key:value lines in order of key. No key or value can forge another entry.
// Values pass through CleanValue. In a key, a colon, an unprintable character or a space at either end is
// percent-encoded, and an entry with an empty key is left out.
func (m Map) Encode() []byte {
	size := 0
	for _, e := range m.entries {
		size += len(e.key) + len(e.value) + len(":\n")
	}
	return m.AppendEncoded(make([]byte, 0, size))
}

// AppendEncoded appends what Encode returns to dst.
func (m Map) AppendEncoded(dst []byte) []byte {
	if slices.ContainsFunc(m.entries, func(e entry) bool { return !isPlainKey(e.key) }) {
		m = m.withEscapedKeys()
	}
	for _, e := range m.entries {
		dst = append(dst, e.key...)
		dst = append(dst, ':')
		dst = append(dst, CleanValue(e.value)...)
		dst = append(dst, '\n')
	}
	return dst
}

// withEscapedKeys lets a key that needed no escaping win over one that only became the same by it.
func (m Map) withEscapedKeys() Map {
	var escaped, untouched []entry
	for _, e := range m.entries {
		if key := escapeKey(e.key, false); key != e.key {
			escaped = append(escaped, entry{key, e.value})
		} else if key != "" {
			untouched = append(untouched, e)
		}
	}
	return fromEntries(append(escaped, untouched...))
}

// Parse reads a meta file. It takes any line ending and a UTF-8 byte-order mark, skips blank lines and empty keys,
// and trims keys and values. A line without a colon is a key with an empty value. Of a repeated key, the last counts.
func Parse(data []byte) (Map, error) {
	if bytes.IndexByte(data, 0) >= 0 {
		return Map{}, errors.New("a meta file must be UTF-8 key:value lines, and this one holds a zero byte")
	}
	var entries []entry
	text := strings.TrimPrefix(string(data), "\uFEFF")
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		key, value, _ := strings.Cut(line, ":")
		if key = escapeKey(strings.TrimSpace(key), false); key != "" {
			entries = append(entries, entry{key, CleanValue(value)})
		}
	}
	return fromEntries(entries), nil
}

// fromEntries takes over entries, keeping the last of each key. It sorts once, where Set would take quadratic time.
func fromEntries(entries []entry) Map {
	slices.Reverse(entries)
	slices.SortStableFunc(entries, func(a, b entry) int { return compareFold(a.key, b.key) })
	return Map{slices.CompactFunc(entries, func(a, b entry) bool { return compareFold(a.key, b.key) == 0 })}
}

// Find returns the value under key in a file that Encode wrote, without parsing the rest, or nil.
func Find(file []byte, key string) []byte {
	for line := range bytes.Lines(file) {
		if len(line) > len(key) && line[len(key)] == ':' && compareFold(string(line[:len(key)]), key) == 0 {
			return bytes.TrimSuffix(line[len(key)+1:], []byte("\n"))
		}
	}
	return nil
}
