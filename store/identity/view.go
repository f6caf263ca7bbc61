package identity

import (
	"hash/maphash"
	"iter"

	radix "github.com/hashicorp/go-immutable-radix/v2"

	"feedgate/store/identity/internal/trie"
)

// View is the set of files in force, indexed. It is immutable, so any number of requests may read it without a lock.
type View struct {
	files  *radix.Tree[*File]
	rows   *trie.Trie[*row]
	groups *trie.Trie[groupRef] // of data feed identities
	seed   maphash.Seed

	limitFiles           int
	revoked, revokedKeys map[Credential]*Revocation
	revokedNames         map[string]*Revocation
	former               formerOwners
}

// index names one way to find things. Each kind declares its own.
type index string

// row is one value that a file adds to an index.
type row struct {
	index index
	key   string
	value any
	file  *File
}

// EmptyView returns a View of no files.
func EmptyView() *View { return &View{files: radix.New[*File](), seed: maphash.MakeSeed()} }

// With returns a View that has f in place of any file of its name. The cost follows the size of the two files.
func (v *View) With(f *File) *View {
	next := *v.Without(f.Name)
	next.files, _, _ = next.files.Insert([]byte(f.Name), f)
	next.rows, next.groups = next.rows.With(v.items(f)), next.groups.With(v.groupItems(f))
	if f.Kind == KindLimits {
		next.limitFiles++
	}
	return &next
}

// Without returns a View that lacks the named file.
func (v *View) Without(name string) *View {
	files, f, found := v.files.Delete([]byte(name))
	if !found {
		return v
	}
	next := *v
	next.files, next.former = files, v.former.with(&f.identities)
	next.rows = v.rows.Without(v.items(f), func(r *row) bool { return r.file == f })
	next.groups = v.groups.Without(v.groupItems(f), func(g groupRef) bool { return g.table == &f.identities })
	if f.Kind == KindLimits {
		next.limitFiles--
	}
	return &next
}

// File returns the named file, or nil.
func (v *View) File(name string) *File {
	f, _ := v.files.Get([]byte(name))
	return f
}

// Files yields the files in order of name.
func (v *View) Files() iter.Seq[*File] {
	return func(yield func(*File) bool) {
		v.files.Root().Walk(func(_ []byte, f *File) bool { return !yield(f) })
	}
}

func (v *View) items(f *File) []trie.Item[*row] {
	items := make([]trie.Item[*row], len(f.rows))
	for i := range f.rows {
		r := &f.rows[i]
		items[i] = trie.Item[*row]{Hash: maphash.String(v.seed, r.key), Value: r}
	}
	return items
}

// lookup appends to found what the files put under key, in no particular order.
func lookup[T any](found []T, v *View, in index, key string) []T {
	for _, item := range v.rows.Find(maphash.String(v.seed, key)) {
		if r := item.Value; r.index == in && r.key == key {
			found = append(found, r.value.(T))
		}
	}
	return found
}
