package receipts

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// Kind is what happened.
type Kind string

// The kinds of event.
const (
	Received   Kind = "received"
	Refused    Kind = "refused"
	TakenOver  Kind = "taken over" // from another node, whose own records may be lost
	Delivered  Kind = "delivered"
	SetAside   Kind = "set aside"
	Discarded  Kind = "discarded"
	Redirected Kind = "redirected"
)

// Event is what happened to the items of some receipts.
type Event struct {
	Kind Kind      `json:"kind"`
	Time time.Time `json:"time"`

	// Of a request.
	Sender       string   `json:"sender,omitempty"`
	Client       string   `json:"client,omitempty"`
	Feeds        []Feed   `json:"feeds,omitempty"`
	Dropped      int      `json:"dropped,omitempty"` // items that a receipt check cut out
	Copies       int      `json:"copies,omitempty"`  // 0 if that is not known
	Status       int      `json:"status,omitempty"`  // HTTP's
	Destinations []Wanted `json:"destinations,omitempty"`

	// Of an aggregate.
	Destination string `json:"destination,omitempty"`
	Aggregate   string `json:"aggregate,omitempty"`
	Receipt     string `json:"receipt,omitempty"` // the destination's
	To          string `json:"to,omitempty"`      // the destination that it was redirected to

	Reason string `json:"reason,omitempty"`
}

// Feed counts a request's items of one feed.
type Feed struct {
	Name  string `json:"name"`
	Items int    `json:"items"`
}

// Wanted is a destination, which takes every feed unless it names one.
type Wanted struct {
	Name string `json:"name"`
	Feed string `json:"feed,omitempty"`
}

// Found is an event that concerns one receipt.
type Found struct {
	Event
	Node  string `json:"node"`  // that recorded it
	Items int    `json:"items"` // of the receipt, in the aggregate
}

// record is stored as a line: the least and the greatest tick, and then this as JSON.
type record struct {
	Event
	Of    string  `json:"of"`    // the node in the receipt ids
	Steps []int64 `json:"steps"` // from the least tick to each next one
}

func appendRecord(b []byte, e Event, r run) (_ []byte, least, greatest int64) {
	slices.Sort(r.ticks)
	least, greatest = r.ticks[0], r.ticks[len(r.ticks)-1]
	steps := make([]int64, len(r.ticks))
	for i := 1; i < len(steps); i++ {
		steps[i] = r.ticks[i] - r.ticks[i-1]
	}
	text, _ := json.Marshal(record{e, r.node, steps}) // it holds nothing that cannot be encoded
	return append(append(fmt.Appendf(b, "%d %d ", least, greatest), text...), '\n'), least, greatest
}

// rangeOf returns the ticks of a line and its JSON, unless the line was torn by a crash.
func rangeOf(line []byte) (least, greatest int64, text []byte, ok bool) {
	first, rest, _ := bytes.Cut(line, []byte(" "))
	second, text, _ := bytes.Cut(rest, []byte(" "))
	least, err1 := strconv.ParseInt(string(first), 10, 64)
	greatest, err2 := strconv.ParseInt(string(second), 10, 64)
	return least, greatest, text, err1 == nil && err2 == nil
}

// match returns what a line says of a receipt.
func match(line []byte, id ID) (found Found, ok bool) {
	tick, greatest, text, ok := rangeOf(line)
	var r record
	if !ok || id.tick < tick || id.tick > greatest || json.Unmarshal(text, &r) != nil || r.Of != id.node {
		return found, false
	}
	for _, step := range r.Steps {
		if tick += step; tick == id.tick {
			found.Items++
		}
	}
	found.Event = r.Event
	return found, found.Items > 0
}
