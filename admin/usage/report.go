package usage

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// Question picks what is counted. An empty Owner or Feed picks all.
type Question struct {
	Span   Span   `json:"span"`
	Owner  string `json:"owner,omitempty"`
	Feed   string `json:"feed,omitempty"`
	ByFeed bool   `json:"byFeed,omitempty"` // for Totals
	Step   int64  `json:"step,omitempty"`   // for Points, in seconds
}

// Valid is false of a question that no node of this release would ask.
func (q Question) Valid() bool { return Hour <= q.Span && q.Span < spans && q.Step >= 0 }

// FinestStep returns the seconds of the shortest step that Points can have.
func (q Question) FinestStep() int64 {
	if q.Owner == "" && q.Feed == "" {
		return nodeScale()[q.Span]
	}
	return rowScale()[q.Span]
}

// eachBucket visits the picked rows' buckets within the span, after one empty bucket for each row.
func (m *Meter) eachBucket(q Question, now time.Time, visit func(*row, bucket)) {
	m.eachRow(func(r *row) {
		if (q.Owner != "" && r.owner != q.Owner) || (q.Feed != "" && !strings.EqualFold(r.feed, q.Feed)) {
			return
		}
		visit(r, bucket{})
		for _, b := range within(r.series[q.Span], q.Span, now.Unix()) {
			if !q.ByFeed && q.Feed == "" { // a zip of several feeds is one request of its owner
				b.counts[requests] -= b.counts[shared]
			}
			visit(r, b)
		}
	})
}

// Total is one owner or feed. Name is empty for senders who were not proven, or for requests without a known feed.
type Total struct {
	Name        string    `json:"name"`
	Requests    uint64    `json:"requests"` // that were accepted
	Items       uint64    `json:"items"`
	Bytes       uint64    `json:"bytes"` // decoded
	Refusals    uint64    `json:"refusals"`
	LastReceipt time.Time `json:"lastReceipt,omitzero"` // of data, also if that was before the span
}

// Totals returns, in no order, each owner or feed that has been seen within a Month.
func (m *Meter) Totals(q Question, now time.Time) []Total {
	totals := totalsByName{}
	m.eachBucket(q, now, func(r *row, b bucket) {
		t := Total{Name: r.owner, Requests: b.counts[requests], Items: b.counts[items], Bytes: b.counts[bytes], Refusals: b.counts[refusals]}
		if q.ByFeed {
			t.Name = r.feed
		}
		if b.start == 0 && r.lastReceipt > 0 {
			t.LastReceipt = time.Unix(r.lastReceipt, 0).UTC()
		}
		totals.add(t)
	})
	return slices.Collect(maps.Values(totals))
}

type totalsByName map[string]Total

func (all totalsByName) add(t Total) {
	sum := all[t.Name]
	if sum.LastReceipt.After(t.LastReceipt) {
		t.LastReceipt = sum.LastReceipt
	}
	all[t.Name] = Total{t.Name, t.Requests + sum.Requests, t.Items + sum.Items, t.Bytes + sum.Bytes, t.Refusals + sum.Refusals, t.LastReceipt}
}

// Orders lists what Merge can sort by. The first is the usual one.
func Orders() []string { return []string{"bytes", "requests", "items", "refusals", "last", "name"} }

// Merge adds up the nodes' totals. The largest come first, or with the order "last" those that have been silent longest.
func Merge(totals []Total, order string) []Total {
	all := totalsByName{}
	for _, t := range totals {
		all.add(t)
	}
	return slices.SortedFunc(maps.Values(all), func(a, b Total) (first int) {
		switch order {
		case "bytes":
			first = cmp.Compare(b.Bytes, a.Bytes)
		case "requests":
			first = cmp.Compare(b.Requests, a.Requests)
		case "items":
			first = cmp.Compare(b.Items, a.Items)
		case "refusals":
			first = cmp.Compare(b.Refusals, a.Refusals)
		case "last":
			first = a.LastReceipt.Compare(b.LastReceipt)
		}
		return cmp.Or(first, cmp.Compare(a.Name, b.Name))
	})
}

// Point counts the requests that ended in the step that begins at Time.
type Point struct {
	Time     time.Time `json:"time"`
	Accepted uint64    `json:"accepted"`
	Refused  uint64    `json:"refused"`
	Bytes    uint64    `json:"bytes"`             // as sent, or for an owner or a feed, decoded
	Backlog  uint64    `json:"backlog,omitempty"` // the most items that waited; not for an owner or a feed
}

// Points returns the steps in which anything happened, in no order.
func (m *Meter) Points(q Question, now time.Time) (points []Point) {
	step, steps := max(q.Step, q.FinestStep()), map[int64]counts{}
	add := func(_ *row, b bucket) {
		c := steps[b.start-b.start%step]
		if c.add(&b.counts); c != (counts{}) {
			steps[b.start-b.start%step] = c
		}
	}
	if q.Owner == "" && q.Feed == "" {
		m.mu.Lock()
		own := slices.Clone(within(m.node[q.Span], q.Span, now.Unix()))
		m.mu.Unlock()
		for _, b := range own {
			add(nil, b)
		}
	} else {
		m.eachBucket(q, now, add)
	}
	for start, c := range steps {
		points = append(points, Point{time.Unix(start, 0).UTC(), c[requests], c[refusals], c[bytes], c[backlog]})
	}
	return points
}

// Sum adds the nodes' points into one for each step of the span up to now, oldest first.
func Sum(points []Point, span Span, step time.Duration, now time.Time) []Point {
	sums := make([]Point, span.Length()/step)
	first := now.UTC().Truncate(step).Add(step - span.Length())
	for i := range sums {
		sums[i].Time = first.Add(time.Duration(i) * step)
	}
	for _, p := range points {
		if age := p.Time.Sub(first); age >= 0 {
			sum := &sums[min(int(age/step), len(sums)-1)] // another node's clock may be ahead
			*sum = Point{sum.Time, sum.Accepted + p.Accepted, sum.Refused + p.Refused, sum.Bytes + p.Bytes, sum.Backlog + p.Backlog}
		}
	}
	return sums
}
