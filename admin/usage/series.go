package usage

import (
	"encoding/json"
	"time"
)

// Span is how far back a question looks.
type Span int

// The spans.
const (
	Hour Span = iota
	Day
	Month // 30 days
	spans
)

// Length returns the time that the span covers.
func (s Span) Length() time.Duration { return [spans]time.Duration{time.Hour, day, 30 * day}[s] }

const day = 24 * time.Hour

// scale has the seconds in a bucket, for each span.
type scale [spans]int64

// There are many rows and one series for the node, so that one can be finer.
func rowScale() scale  { return scale{300, 3600, 86400} }
func nodeScale() scale { return scale{10, 900, 21600} }

// The counts of a bucket.
const (
	requests = iota // that were accepted
	shared          // those of them that are also counted under another feed
	items
	bytes
	refusals
	backlog // the most items that were seen waiting; the only count that does not add up
	countKinds
)

type counts [countKinds]uint64

func (c *counts) add(other *counts) {
	for i := range backlog {
		c[i] += other[i]
	}
	c[backlog] = max(c[backlog], other[backlog])
}

type bucket struct {
	start int64 // Unix seconds
	counts
}

// MarshalJSON writes only numbers, since a file may hold a million buckets.
func (b bucket) MarshalJSON() ([]byte, error) {
	return json.Marshal(append([]uint64{uint64(b.start)}, b.counts[:]...))
}

func (b *bucket) UnmarshalJSON(data []byte) error {
	var numbers [1 + countKinds]uint64
	err := json.Unmarshal(data, &numbers)
	b.start, b.counts = int64(numbers[0]), counts(numbers[1:])
	return err
}

// series has, for each span, the buckets in which anything happened, oldest first.
type series [spans][]bucket

func (s *series) add(sc scale, second int64, c *counts) {
	for span, buckets := range s {
		if n := len(buckets); n > 0 && uint64(second-buckets[n-1].start) < uint64(sc[span]) {
			buckets[n-1].add(c)
		} else {
			s[span] = begin(buckets, bucket{second - second%sc[span], *c}, Span(span))
		}
	}
}

// begin drops the buckets that have left the span. Any from the future, before a clock was set back, join the new one.
func begin(buckets []bucket, b bucket, span Span) []bucket {
	for n := len(buckets) - 1; n >= 0 && buckets[n].start >= b.start; n-- {
		b.add(&buckets[n].counts)
		buckets = buckets[:n]
	}
	return append(buckets[:copy(buckets, within(buckets, span, b.start))], b)
}

// within returns the buckets that began less than a span before a second.
func within(buckets []bucket, span Span, second int64) []bucket {
	for len(buckets) > 0 && buckets[0].start <= second-int64(span.Length()/time.Second) {
		buckets = buckets[1:]
	}
	return buckets
}

func (s *series) clone() (copied series) {
	for span, buckets := range s {
		copied[span] = append([]bucket(nil), buckets...)
	}
	return copied
}
