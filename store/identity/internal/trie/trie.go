// Package trie is an immutable multimap from 64-bit hashes to values. A change copies only the paths that it touches.
package trie

import (
	"cmp"
	"slices"
)

const (
	bitsPerLevel = 4
	fanOut       = 1 << bitsPerLevel
	leafSize     = 32
)

// Item is a value under a well-mixed hash. Several items may have one hash.
type Item[V any] struct {
	Hash  uint64
	Value V
}

// Trie is a set of items. The nil *Trie is empty.
type Trie[V any] struct {
	children *[fanOut]*Trie[V] // nil in a leaf
	items    []Item[V]         // sorted by hash
}

// Find returns the items under hash. The caller must not modify them.
func (t *Trie[V]) Find(hash uint64) []Item[V] {
	for depth := 0; t != nil && t.children != nil; depth++ {
		t = t.children[branch(hash, depth)]
	}
	if t == nil {
		return nil
	}
	start, _ := slices.BinarySearchFunc(t.items, hash, func(i Item[V], hash uint64) int { return cmp.Compare(i.Hash, hash) })
	end := start
	for end < len(t.items) && t.items[end].Hash == hash {
		end++
	}
	return t.items[start:end]
}

// With returns t and items together. It reorders items.
func (t *Trie[V]) With(items []Item[V]) *Trie[V] {
	return t.edit(sorted(items), 0, func(old, added []Item[V]) []Item[V] { return sorted(slices.Concat(old, added)) })
}

// Without returns t less the values for which drop is true. It looks only where the hashes of items lead, and
// reorders items.
func (t *Trie[V]) Without(items []Item[V], drop func(V) bool) *Trie[V] {
	return t.edit(sorted(items), 0, func(old, _ []Item[V]) []Item[V] {
		return slices.DeleteFunc(slices.Clone(old), func(i Item[V]) bool { return drop(i.Value) })
	})
}

// edit replaces each leaf that sorted items lead to with what change makes of it.
func (t *Trie[V]) edit(items []Item[V], depth int, change func(old, items []Item[V]) []Item[V]) *Trie[V] {
	switch {
	case len(items) == 0:
		return t
	case t == nil:
		return build(change(nil, items), depth)
	case t.children == nil:
		return build(change(t.items, items), depth)
	}
	children := *t.children
	for len(items) > 0 {
		b, n := firstBranch(items, depth)
		children[b], items = children[b].edit(items[:n], depth+1, change), items[n:]
	}
	if children == [fanOut]*Trie[V]{} {
		return nil
	}
	return &Trie[V]{children: &children}
}

// build takes over sorted items.
func build[V any](items []Item[V], depth int) *Trie[V] {
	if len(items) == 0 {
		return nil
	}
	if len(items) <= leafSize || items[0].Hash == items[len(items)-1].Hash {
		return &Trie[V]{items: items}
	}
	var children [fanOut]*Trie[V]
	for len(items) > 0 {
		b, n := firstBranch(items, depth)
		// A leaf gets its own copy, so that it does not keep removed neighbours alive.
		children[b], items = build(slices.Clone(items[:n]), depth+1), items[n:]
	}
	return &Trie[V]{children: &children}
}

func branch(hash uint64, depth int) int {
	return int(hash << (depth * bitsPerLevel) >> (64 - bitsPerLevel))
}

// firstBranch returns the branch of the first of the sorted items, and how many take it.
func firstBranch[V any](items []Item[V], depth int) (b, n int) {
	b = branch(items[0].Hash, depth)
	for n < len(items) && branch(items[n].Hash, depth) == b {
		n++
	}
	return b, n
}

func sorted[V any](items []Item[V]) []Item[V] {
	slices.SortFunc(items, func(a, b Item[V]) int { return cmp.Compare(a.Hash, b.Hash) })
	return items
}
