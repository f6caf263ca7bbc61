package fsm

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"sort"
	"time"
)

// blockSize is about how many bytes of deletion records are rewritten when one changes.
const blockSize = 8 << 10

// deletions holds deletion records in order of name. They are never removed, so there can be very many: packed into
// blocks, each takes a tenth of what it would in the tree, and the collector need not look at it.
// A value never changes once it is in a State, and shares its blocks with the values made from it.
type deletions struct {
	blocks [][]byte // none is empty; each is a run of records, and each record is two fields: its name, and the rest
	count  int
}

// packable reports whether an entry is a deletion record that packDeletion keeps whole.
func packable(key string, e *Entry) bool {
	name, isFile := FileName(key)
	return isFile && e.Deleted && name == e.Name && e.ModTime.IsZero() && len(e.Data) == 0 && e.format == 0
}

func appendField[T string | []byte](b []byte, field T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func cutField(b []byte) (field, rest []byte) {
	size, n := binary.Uvarint(b)
	return b[n : n+int(size)], b[n+int(size):]
}

func packDeletion(e *Entry) []byte {
	digest, text := []byte(nil), e.Hash
	if raw, err := hex.DecodeString(text); err == nil && hex.EncodeToString(raw) == text {
		digest, text = raw, ""
	}
	b := binary.AppendUvarint(make([]byte, 0, 128), e.Version)
	b = binary.AppendUvarint(b, uint64(e.Origin.Time.Unix()))
	b = binary.AppendUvarint(b, uint64(e.Origin.Time.Nanosecond()))
	b = appendField(appendField(appendField(appendField(b, digest), text), e.Origin.Node), e.Origin.By)
	return appendField(appendField(nil, e.Name), b)
}

func unpackDeletion(name, b []byte) *Entry {
	number := func() uint64 {
		value, n := binary.Uvarint(b)
		b = b[n:]
		return value
	}
	field := func() (f []byte) {
		f, b = cutField(b)
		return f
	}
	e := &Entry{Name: string(name), Deleted: true, Version: number()}
	e.Origin.Time = time.Unix(int64(number()), int64(number())).UTC()
	e.Hash = hex.EncodeToString(field()) + string(field())
	e.Origin.Node, e.Origin.By = string(field()), string(field())
	return e
}

func cutRecord(block []byte) (name, body, rest []byte) {
	name, rest = cutField(block)
	body, rest = cutField(rest)
	return name, body, rest
}

// locate returns the block where name belongs, and the range of its record there, which is empty if it has none.
func (d deletions) locate(name string) (block, start, end int) {
	block = max(0, sort.Search(len(d.blocks), func(i int) bool {
		first, _ := cutField(d.blocks[i])
		return string(first) > name
	})-1)
	for all := d.blocks[block]; start < len(all); start = end {
		other, _, rest := cutRecord(all[start:])
		if end = len(all) - len(rest); string(other) == name {
			return block, start, end
		} else if string(other) > name {
			break
		}
	}
	return block, start, start
}

func (d deletions) get(name string) *Entry {
	if d.count == 0 {
		return nil
	}
	block, start, end := d.locate(name)
	if start == end {
		return nil
	}
	packed, body, _ := cutRecord(d.blocks[block][start:])
	return unpackDeletion(packed, body)
}

// with returns d with name's record replaced by a packed one, or with nil, removed.
func (d deletions) with(name string, record []byte) deletions {
	if d.count == 0 {
		if record == nil {
			return d
		}
		return deletions{[][]byte{record}, 1}
	}
	i, start, end := d.locate(name)
	if start == end && record == nil {
		return d
	}
	if start < end {
		d.count--
	}
	if record != nil {
		d.count++
	}
	changed := slices.Concat(d.blocks[i][:start], record, d.blocks[i][end:])
	d.blocks = slices.Concat(d.blocks[:i], split(changed), d.blocks[i+1:])
	return d
}

// split returns the blocks that a run of records makes: none, itself, or two halves.
func split(run []byte) [][]byte {
	if len(run) == 0 {
		return nil
	}
	rest := run
	for len(rest) > len(run)/2 {
		_, _, rest = cutRecord(rest)
	}
	if len(run) <= 2*blockSize || len(rest) == 0 {
		return [][]byte{run}
	}
	return [][]byte{slices.Clone(run[:len(run)-len(rest)]), slices.Clone(rest)}
}

// push adds a record whose name follows all the others. It changes d in place, so it is only for a Builder.
func (d *deletions) push(record []byte) {
	last := len(d.blocks) - 1
	if last < 0 || len(d.blocks[last])+len(record) > blockSize {
		d.blocks, last = append(d.blocks, make([]byte, 0, blockSize)), last+1
	}
	d.blocks[last] = append(d.blocks[last], record...)
	d.count++
}

// deletionCursor goes through deletions in order.
type deletionCursor struct {
	blocks [][]byte
	rest   []byte
}

// yieldBefore yields the records whose keys sort before key, or with "", all that are left. It reports whether yield
// wants more.
func (c *deletionCursor) yieldBefore(key string, yield func(string, *Entry) bool) bool {
	for len(c.rest) > 0 || len(c.blocks) > 0 {
		if len(c.rest) == 0 {
			c.rest, c.blocks = c.blocks[0], c.blocks[1:]
		}
		name, body, rest := cutRecord(c.rest)
		own := filePrefix + string(name)
		if key != "" && own > key {
			break
		}
		if c.rest = rest; !yield(own, unpackDeletion(name, body)) {
			return false
		}
	}
	return true
}
