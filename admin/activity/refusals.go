package activity

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
	"time"

	"feedgate/receive"
)

const (
	// KeptRefusals is how many different refusals a node remembers.
	KeptRefusals = 512
	maxTextBytes = 1000
)

// Refusal stands for all refusals of one client, sender and feed for one reason. Its texts may be a sender's.
type Refusal struct {
	Node      string    `json:"node"`
	Nodes     string    `json:"nodes,omitempty"` // see MergeNodes
	Time      time.Time `json:"time"`            // of the latest
	Since     time.Time `json:"since"`
	Count     uint64    `json:"count"`
	ReceiptID string    `json:"receiptId"` // of the latest
	Client    string    `json:"client"`
	Sender    string    `json:"sender"`
	Feed      string    `json:"feed"`
	Status    int       `json:"status"`
	Code      int       `json:"code"`
	Reason    string    `json:"reason"`
}

// refusalTable is a ring in which a repeat takes no new place, so that one sender's retries cannot hide the others.
type refusalTable struct {
	seed   maphash.Seed
	places map[uint64]*refusalPlace
	ring   [KeptRefusals]refusalPlace
	next   int
}

// refusalPlace copies texts into buffers that it reuses. As substrings they would keep whole requests in memory.
type refusalPlace struct {
	key, count                      uint64
	since, latest                   time.Time
	client                          netip.Addr
	status, code                    int
	receiptID, sender, feed, reason []byte
}

func newRefusalTable() refusalTable {
	return refusalTable{seed: maphash.MakeSeed(), places: make(map[uint64]*refusalPlace, KeptRefusals)}
}

func (t *refusalTable) keyOf(o *receive.Outcome) uint64 {
	client := o.Client.As16()
	key := maphash.Bytes(t.seed, client[:]) + uint64(o.Status)
	for _, text := range [...]string{o.Sender, o.Feed, o.Reason} {
		key = key*31 + maphash.String(t.seed, text)
	}
	return key
}

func (t *refusalTable) add(o *receive.Outcome, now time.Time) {
	key := t.keyOf(o)
	p := t.places[key]
	if p == nil {
		p, t.next = &t.ring[t.next], (t.next+1)%len(t.ring)
		delete(t.places, p.key)
		t.places[key] = p
		p.key, p.count, p.since, p.client, p.status, p.code = key, 0, now, o.Client, o.Status, o.Code
		p.sender, p.feed, p.reason = keep(p.sender, o.Sender), keep(p.feed, o.Feed), keep(p.reason, o.Reason)
	}
	p.count++
	p.latest, p.receiptID = now, keep(p.receiptID, o.ReceiptID)
}

func keep(buffer []byte, text string) []byte {
	return append(buffer[:0], text[:min(len(text), maxTextBytes)]...)
}

// Refusals returns those that are remembered, latest first, and without their Node.
func (r *Recorder) Refusals() []Refusal {
	list := make([]Refusal, 0, KeptRefusals)
	r.mu.Lock()
	for _, p := range r.refusals.places {
		refusal := Refusal{
			Time: p.latest.UTC(), Since: p.since.UTC(), Count: p.count, ReceiptID: string(p.receiptID),
			Sender: string(p.sender), Feed: string(p.feed), Status: p.status, Code: p.code, Reason: string(p.reason),
		}
		if p.client.IsValid() {
			refusal.Client = p.client.String()
		}
		list = append(list, refusal)
	}
	r.mu.Unlock()
	slices.SortFunc(list, LatestFirst)
	return list
}

// LatestFirst orders refusals by falling time.
func LatestFirst(a, b Refusal) int { return b.Time.Compare(a.Time) }

// Mentions reports whether any of the refusal's texts holds text, ignoring case.
func (r Refusal) Mentions(text string) bool {
	all := strings.Join([]string{r.ReceiptID, r.Client, r.Sender, r.Feed, r.Reason}, "\n")
	return strings.Contains(strings.ToLower(all), strings.ToLower(text))
}

// MergeNodes returns one Refusal for those that differ only in their node, and names all the nodes in it. The list must
// be in the order of LatestFirst, which it keeps.
func MergeNodes(list []Refusal) (merged []Refusal) {
	places := map[Refusal]int{}
	for _, r := range list {
		same := Refusal{Client: r.Client, Sender: r.Sender, Feed: r.Feed, Status: r.Status, Reason: r.Reason}
		i, seen := places[same]
		if !seen {
			places[same], r.Nodes = len(merged), r.Node
			merged = append(merged, r)
			continue
		}
		m := &merged[i]
		if m.Count, m.Nodes = m.Count+r.Count, m.Nodes+", "+r.Node; r.Since.Before(m.Since) {
			m.Since = r.Since
		}
	}
	return merged
}
