package spool

import (
	"errors"
	"fmt"
)

// Limits of one upload.
const (
	MaxItems     = 100_000
	MaxMetaBytes = 64 << 20
	maxNameBytes = 4096 // of a feed or type
)

// Encoding says how a Part's bytes are compressed.
type Encoding uint8

// The encodings.
const (
	Stored  Encoding = iota
	Deflate          // a raw deflate stream
	Gzip             // one or more whole gzip members
)

// Part is a range of an upload's bytes. Size and CRC32 (IEEE) are of the decoded data; the caller has verified them.
type Part struct {
	Offset, Length int64
	Encoding       Encoding
	Size           int64
	CRC32          uint32
}

// Item is one unit of delivery. Meta is its finished meta file.
type Item struct {
	Feed, Type        string
	Meta              []byte
	Manifest, Context *Part
	Data              Part
}

// parts returns the item's parts in stored order, nil where it has none.
func (it *Item) parts() [3]*Part { return [3]*Part{it.Manifest, it.Context, &it.Data} }

func (p *Part) valid() bool {
	return p.Offset >= 0 && p.Length >= 0 && p.Size >= 0 && p.Encoding <= Gzip &&
		(p.Encoding != Stored || p.Size == p.Length)
}

// checkItems returns the total length of the items' parts, which must lie within size bytes.
func checkItems(items []Item, size int64) (partBytes int64, err error) {
	if len(items) > MaxItems {
		return 0, fmt.Errorf("an upload may hold %d items, not %d", MaxItems, len(items))
	}
	metaBytes := 0
	for i := range items {
		it := &items[i]
		if metaBytes += len(it.Meta); metaBytes > MaxMetaBytes {
			return 0, errors.New("the meta files of an upload may hold 64 MiB in all")
		}
		if len(it.Feed) > maxNameBytes || len(it.Type) > maxNameBytes {
			return 0, fmt.Errorf("item %d: a feed or type may be %d bytes long", i+1, maxNameBytes)
		}
		for _, p := range it.parts() {
			if p == nil {
				continue
			}
			if !p.valid() || p.Length > size-p.Offset {
				return 0, fmt.Errorf("item %d: %+v is not a part of an upload of %d bytes", i+1, *p, size)
			}
			partBytes += p.Length
		}
	}
	return partBytes, nil
}
