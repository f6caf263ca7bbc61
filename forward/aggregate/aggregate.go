// Package aggregate is what a destination is given: a run of items of one feed and type, and its form as a Stroom zip.
package aggregate

import (
	"iter"
	"net/url"
	"strings"
	"time"

	"feedgate/forward/internal/digest"
	"feedgate/store/spool"
)

// Key is what the items of an aggregate share.
type Key struct{ Feed, Type string }

// KeyOf returns the key of an item.
func KeyOf(r *spool.Record) Key { return Key{r.Feed, r.Type} }

// MarshalText keeps every byte, which a JSON string would not.
func (k Key) MarshalText() ([]byte, error) {
	return []byte(url.QueryEscape(k.Feed) + "/" + url.QueryEscape(k.Type)), nil
}

func (k *Key) UnmarshalText(text []byte) (err error) {
	feed, kind, _ := strings.Cut(string(text), "/")
	if k.Feed, err = url.QueryUnescape(feed); err == nil {
		k.Type, err = url.QueryUnescape(kind)
	}
	return err
}

// ID is fit for a file name.
func (k Key) ID() string {
	text, _ := k.MarshalText()
	return digest.Hex(string(text), 12)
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
