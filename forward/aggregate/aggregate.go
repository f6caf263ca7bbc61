// Package aggregate is what a destination is given: a run of items of one feed and type, and its form as a Stroom zip.
package aggregate

import (
	"fmt"
	"iter"
	"math"
	"net/url"
	"strings"
	"time"

	"feedgate/forward/internal/digest"
	"feedgate/internal/meta"
	"feedgate/store/spool"
)

// Key is what the items of an aggregate share.
type Key struct {
	Feed, Type string
	// Group is a digest of the values under aggregator.groupBy, or "" without that setting.
	Group string
}

// KeyOf returns the key of an item, whose aggregate must also agree on the meta keys in groupBy.
func KeyOf(r *spool.Record, groupBy []string) Key {
	k := Key{Feed: r.Feed, Type: r.Type}
	var values []byte
	for _, name := range groupBy {
		values = fmt.Appendf(values, "%s:%s\n", name, meta.Find(r.Meta, name))
	}
	if values != nil {
		k.Group = digest.Hex(string(values), 12)
	}
	return k
}

// Ungrouped returns the feed and type alone.
func (k Key) Ungrouped() Key { return Key{Feed: k.Feed, Type: k.Type} }

// MarshalText keeps every byte, which a JSON string would not.
func (k Key) MarshalText() ([]byte, error) {
	text := url.QueryEscape(k.Feed) + "/" + url.QueryEscape(k.Type)
	if k.Group != "" {
		text += "/" + k.Group
	}
	return []byte(text), nil
}

// UnmarshalText reads what MarshalText wrote.
func (k *Key) UnmarshalText(text []byte) (err error) {
	feed, rest, _ := strings.Cut(string(text), "/")
	rest, k.Group, _ = strings.Cut(rest, "/")
	if k.Feed, err = url.QueryUnescape(feed); err == nil {
		k.Type, err = url.QueryUnescape(rest)
	}
	return err
}

// ID names the feed and type, and is fit for a file name.
func (k Key) ID() string {
	text, _ := k.Ungrouped().MarshalText()
	return digest.Hex(string(text), 12)
}

// Done says, by key, the offset before which items are finished.
type Done map[Key]int64

// Before also counts what was finished before aggregator.groupBy was set.
func (d Done) Before(k Key) int64 {
	if k.Group == "" {
		return d[k]
	}
	return max(d[k], d[k.Ungrouped()])
}

// Tally counts items and their uncompressed bytes.
type Tally struct {
	Items int64 `json:"items"`
	Bytes int64 `json:"bytes"`
}

func (t Tally) Plus(o Tally) Tally  { return Tally{t.Items + o.Items, t.Bytes + o.Bytes} }
func (t Tally) Minus(o Tally) Tally { return Tally{t.Items - o.Items, t.Bytes - o.Bytes} }

// Aggregate is a run of items of one feed and type, from the spool or from a stored zip.
type Aggregate struct {
	Key
	Tally
	Oldest  time.Time
	Offset  int64 // of its first item in the spool
	Retried bool
	// Records can be ranged over more than once. Each is valid until the next.
	Records iter.Seq2[*spool.Record, error]
}

// Halves divides an aggregate of two or more items. They keep its place in the order of a feed's aggregates.
func (a *Aggregate) Halves() (halves [2]*Aggregate, err error) {
	first, second := *a, *a
	first.Items, first.Bytes = a.Items/2, 0
	first.Records, second.Records = a.slice(0, first.Items), a.slice(first.Items, math.MaxInt64)
	for r, err := range first.Records {
		if err != nil {
			return halves, err
		}
		first.Bytes += r.Size
	}
	second.Tally, second.Offset = Tally{a.Items - first.Items, max(0, a.Bytes-first.Bytes)}, a.Offset+first.Items
	return [2]*Aggregate{&first, &second}, nil
}

func (a *Aggregate) slice(from, to int64) iter.Seq2[*spool.Record, error] {
	records := a.Records
	return func(yield func(*spool.Record, error) bool) {
		i := int64(0)
		for r, err := range records {
			if i >= to || (i >= from || err != nil) && !yield(r, err) {
				return
			}
			i++
		}
	}
}
