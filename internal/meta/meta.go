// Package meta holds the key:value entries that travel with received data.
package meta

import (
	"iter"
	"slices"
)

// Map is a set of entries whose keys ignore ASCII letter case, kept sorted by key. The zero value is empty.
// It is a slice underneath: Clone one before changing it if anyone else holds it.
type Map struct{ entries []entry }

type entry struct{ key, value string }

// WithCapacity returns an empty Map that takes n entries without growing.
func WithCapacity(n int) Map { return Map{make([]entry, 0, n)} }

// Len returns the number of entries.
func (m Map) Len() int { return len(m.entries) }

// Lookup returns the value under key, and whether there is one.
func (m Map) Lookup(key string) (string, bool) {
	if i, found := m.search(key); found {
		return m.entries[i].value, true
	}
	return "", false
}

// Get returns the value under key, or "".
func (m Map) Get(key string) string {
	value, _ := m.Lookup(key)
	return value
}

// Set stores value under key, replacing both the value and the spelling of an entry that is there.
func (m *Map) Set(key, value string) {
	if i, found := m.search(key); found {
		m.entries[i] = entry{key, value}
	} else {
		m.entries = slices.Insert(m.entries, i, entry{key, value})
	}
}

// Delete removes the entry under key, if any.
func (m *Map) Delete(key string) {
	if i, found := m.search(key); found {
		m.entries = slices.Delete(m.entries, i, i+1)
	}
}

// Overlay sets each of other's entries.
func (m *Map) Overlay(other Map) {
	for _, e := range other.entries {
		m.Set(e.key, e.value)
	}
}

// Clone returns a copy that shares nothing with m.
func (m Map) Clone() Map { return Map{slices.Clone(m.entries)} }

// Reset empties m and keeps its memory.
func (m *Map) Reset() {
	clear(m.entries)
	m.entries = m.entries[:0]
}

// CopyFrom makes m equal to other, in m's own memory.
func (m *Map) CopyFrom(other Map) {
	m.Reset()
	m.entries = append(m.entries, other.entries...)
}

// All yields the entries in order of key.
func (m Map) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, e := range m.entries {
			if !yield(e.key, e.value) {
				return
			}
		}
	}
}

// search is slices.BinarySearchFunc without the call through a function value, since a request makes about 30.
func (m Map) search(key string) (int, bool) {
	low, high := 0, len(m.entries)
	for low < high {
		middle := int(uint(low+high) / 2)
		switch order := compareFold(m.entries[middle].key, key); {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

func compareFold(a, b string) int {
	for i := range min(len(a), len(b)) {
		if a[i] == b[i] {
			continue
		}
		if d := int(lower(a[i])) - int(lower(b[i])); d != 0 {
			return d
		}
	}
	return len(a) - len(b)
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
