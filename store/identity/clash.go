package identity

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// definition is a name with a secret. Its index is spelled for operators, such as "API key".
type definition struct {
	in     index
	name   string
	secret [sha256.Size]byte
	source string
	value  any
}

// define makes defined find value under a name that must have one secret in all files. secret is whatever two
// definitions must agree on; only its digest is kept.
func (b *builder) define(in index, name, secret string, position int, value any) {
	d := &definition{in, name, sha256.Sum256([]byte(secret)), b.source(position), value}
	b.put(in, name, d)
	b.file.definitions = append(b.file.definitions, d)
}

// source names an entry for logs and operators.
func (b *builder) source(position int) string {
	return fmt.Sprintf("%s entry %d", b.file.Name, position)
}

// defined returns the values of a name, in the same order on every node. It returns none if their secrets differ, so
// that a stray file cannot take over a name.
func defined[T any](v *View, in index, name string) []T {
	var buffer [4]*definition
	all := lookup(buffer[:0], v, in, name)
	if len(all) == 0 || clashing(all) {
		return nil
	}
	slices.SortFunc(all, func(a, b *definition) int { return strings.Compare(a.source, b.source) })
	values := make([]T, len(all))
	for i, d := range all {
		values[i] = d.value.(T)
	}
	return values
}

func clashing(all []*definition) bool {
	return slices.ContainsFunc(all, func(d *definition) bool { return d.secret != all[0].secret })
}

// Clash is a name that is defined with different secrets. None of them works until one is left.
type Clash struct {
	What    string // such as "API key"
	Name    string
	Sources []string // each a file and an entry
}

func (c Clash) String() string {
	return fmt.Sprintf("the %s %q has different secrets in %s, so none of them works; keep one", c.What, c.Name, strings.Join(c.Sources, " and "))
}

// Clashes lists the clashes of every kind of file, within files and between them. Its cost follows the number of names.
func (v *View) Clashes() (clashes []Clash) {
	type key struct {
		in   index
		name string
	}
	seen := map[key]bool{}
	for f := range v.Files() {
		for _, d := range f.definitions {
			if seen[key{d.in, d.name}] {
				continue
			}
			seen[key{d.in, d.name}] = true
			if all := lookup[*definition](nil, v, d.in, d.name); clashing(all) {
				c := Clash{What: string(d.in), Name: d.name}
				for _, other := range all {
					c.Sources = append(c.Sources, other.source)
				}
				slices.Sort(c.Sources)
				clashes = append(clashes, c)
			}
		}
	}
	return clashes
}
