package forward

import (
	"crypto/sha256"
	"encoding/hex"
	"iter"
	"net/url"
	"strings"
	"time"

	"feedgate/store/spool"
)

// feedKey is what the items of an aggregate share.
type feedKey struct{ feed, kind string }

// MarshalText keeps every byte, which a JSON string would not.
func (k feedKey) MarshalText() ([]byte, error) {
	return []byte(url.QueryEscape(k.feed) + "/" + url.QueryEscape(k.kind)), nil
}

func (k *feedKey) UnmarshalText(text []byte) (err error) {
	feed, kind, _ := strings.Cut(string(text), "/")
	if k.feed, err = url.QueryUnescape(feed); err == nil {
		k.kind, err = url.QueryUnescape(kind)
	}
	return err
}

// id is fit for a file name.
func (k feedKey) id() string {
	text, _ := k.MarshalText()
	return digest(string(text), 12)
}

// digest returns n bytes of a hash of text, in hex.
func digest(text string, n int) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:n])
}

// tally counts items and their uncompressed bytes.
type tally struct {
	Items int64 `json:"items"`
	Bytes int64 `json:"bytes"`
}

func (t tally) plus(o tally) tally  { return tally{t.Items + o.Items, t.Bytes + o.Bytes} }
func (t tally) minus(o tally) tally { return tally{t.Items - o.Items, t.Bytes - o.Bytes} }

// aggregate is a run of items of one feed and type, from the spool or from a shelf.
type aggregate struct {
	feedKey
	tally
	oldest  time.Time
	offset  int64 // of its first item in the spool
	retried bool
	// records can be ranged over more than once. Each is valid until the next.
	records iter.Seq2[*spool.Record, error]
}
