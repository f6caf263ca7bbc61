package receipts

import (
	"slices"
	"time"

	"feedgate/internal/meta"
)

// ID is a receipt id, which is written <13-digit epoch ms>_<4-digit sequence>_P_<node>.
type ID struct {
	tick int64 // the two numbers as one
	node string
}

const (
	ticksPerMilli = 10_000
	idPrefix      = len("1234567890123_1234_P_")
)

// ParseID reports whether text is a receipt id.
func ParseID(text string) (ID, bool) {
	tick, ok := parseTick(text)
	if !ok {
		return ID{}, false
	}
	return ID{tick, text[idPrefix:]}, true
}

func parseTick[Text string | []byte](text Text) (tick int64, ok bool) {
	if len(text) <= idPrefix || text[13] != '_' || string(text[18:idPrefix]) != "_P_" {
		return 0, false
	}
	for i := range 18 {
		if c := text[i]; '0' <= c && c <= '9' {
			tick = 10*tick + int64(c-'0')
		} else if i != 13 {
			return 0, false
		}
	}
	return tick, true
}

// Time returns when the request arrived.
func (id ID) Time() time.Time { return time.UnixMilli(id.tick / ticksPerMilli).UTC() }

// Node returns the name of the node that it arrived at.
func (id ID) Node() string { return id.node }

// Set is the receipt ids of some items, each as often as it has items there. The zero value is empty.
type Set struct{ runs []run }

type run struct {
	node  string
	ticks []int64
}

// AddItem adds the receipt id in an encoded meta file. It is cheap, as it runs for every item that is delivered.
func (s *Set) AddItem(metaFile []byte) {
	if id := meta.Find(metaFile, "ReceiptId"); len(id) > idPrefix {
		if tick, ok := parseTick(id); ok {
			add(s, tick, id[idPrefix:])
		}
	}
}

func add[Text string | []byte](s *Set, tick int64, node Text) {
	i := slices.IndexFunc(s.runs, func(r run) bool { return r.node == string(node) })
	if i < 0 {
		i, s.runs = len(s.runs), append(s.runs, run{node: string(node)})
	}
	s.runs[i].ticks = append(s.runs[i].ticks, tick)
}
