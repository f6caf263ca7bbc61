package trie

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestEveryVersionKeepsItsOwnContents(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hashes := make([]uint64, 400)
	for i := range hashes {
		hashes[i] = random.Uint64() >> random.IntN(64) // many share a long prefix, and some are equal
	}
	type version struct {
		trie    *Trie[int]
		batches map[int][]Item[int]
	}
	versions := []version{{batches: map[int][]Item[int]{}}}
	for range 100 {
		last, batch := versions[len(versions)-1], random.IntN(12)
		next := version{batches: maps.Clone(last.batches)}
		if items, present := last.batches[batch]; present {
			next.trie = last.trie.Without(items, func(v int) bool { return v == batch })
			delete(next.batches, batch)
		} else {
			for range random.IntN(300) {
				items = append(items, Item[int]{hashes[random.IntN(len(hashes))], batch})
			}
			next.trie, next.batches[batch] = last.trie.With(items), items
		}
		versions = append(versions, next)
	}
	for n, v := range versions {
		want := map[uint64][]int{}
		for _, batch := range slices.Sorted(maps.Keys(v.batches)) {
			for _, item := range v.batches[batch] {
				want[item.Hash] = append(want[item.Hash], batch)
			}
		}
		for _, hash := range hashes {
			var got []int
			for _, item := range v.trie.Find(hash) {
				got = append(got, item.Value)
			}
			if slices.Sort(got); !slices.Equal(got, want[hash]) {
				t.Fatalf("version %d has %v under %x, want %v", n, got, hash, want[hash])
			}
		}
	}
}
