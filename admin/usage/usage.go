// Package usage counts what each owner has sent to each feed on one node, for 30 days and through restarts.
//
// Observe is on the path of every request. It takes one short lock, and allocates only for a new row or bucket.
package usage

import (
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"feedgate/receive"
)

const (
	// MaxRows bounds the pairs of owner and feed, and MaxFeedsOfOwner keeps one sender from taking them all.
	MaxRows         = 20_000
	MaxFeedsOfOwner = 2_000
	// Other stands for the feeds, and then the owners, that are beyond those bounds.
	Other = "(other)"
)

// pair has no owner for a sender who was not proven, and no feed for a request that named none.
type pair struct{ owner, feed string }

type row struct {
	pair
	series      series
	lastReceipt int64 // of data, in Unix seconds
	pulse       *Pulse
}

// Meter is safe for concurrent use.
type Meter struct {
	path   string
	logger *slog.Logger

	mu      sync.Mutex
	node    series
	rows    map[pair]*row
	feedsOf map[string]int // rows by owner
	pulses  map[string]*Pulse
	unsaved bool
}

// Observe counts one request.
func (m *Meter) Observe(o *receive.Outcome) {
	second, feed := max(0, o.Time.Add(o.Duration).Unix()), strings.ToUpper(o.Feed)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unsaved = true
	if o.Status != http.StatusOK {
		if o.Account == "" && m.pulses[feed] == nil { // or a stranger could fill the table
			feed = ""
		}
		m.node.add(nodeScale(), second, &counts{refusals: 1})
		m.count(pair{o.Account, feed}, second, &counts{refusals: 1})
		return
	}
	m.node.add(nodeScale(), second, &counts{requests: 1, items: uint64(o.Items), bytes: uint64(o.Bytes)})
	if o.Feeds == nil {
		m.count(pair{o.Account, feed}, second, &counts{requests: 1, items: uint64(o.Items), bytes: uint64(o.Decoded)})
	}
	for i, share := range o.Feeds {
		c := counts{requests: 1, shared: uint64(min(i, 1)), items: uint64(share.Items), bytes: uint64(share.Decoded)}
		m.count(pair{o.Account, strings.ToUpper(share.Name)}, second, &c)
	}
}

func (m *Meter) count(p pair, second int64, c *counts) {
	r := m.rowOf(p)
	if r.series.add(rowScale(), second, c); c[items] == 0 {
		return
	}
	if r.lastReceipt = second; r.feed == Other {
		return
	}
	if r.pulse == nil {
		if m.pulses[r.feed] == nil {
			m.pulses[r.feed] = new(Pulse)
		}
		r.pulse = m.pulses[r.feed]
	}
	r.pulse.beat(second)
}

func (m *Meter) rowOf(p pair) *row {
	if r := m.rows[p]; r != nil {
		return r
	}
	if full := len(m.rows) >= MaxRows; full || m.feedsOf[p.owner] >= MaxFeedsOfOwner {
		if p.feed = Other; full && m.rows[p] == nil {
			p.owner = Other
		}
		if r := m.rows[p]; r != nil {
			return r
		}
	}
	r := &row{pair: pair{strings.Clone(p.owner), strings.Clone(p.feed)}} // as substrings they would keep whole requests
	m.rows[r.pair] = r
	m.feedsOf[r.owner]++
	return r
}

// eachRow holds the lock for one row at a time, so that no request waits for a walk of them all.
func (m *Meter) eachRow(visit func(*row)) {
	m.mu.Lock()
	rows := make([]*row, 0, len(m.rows))
	for _, r := range m.rows {
		rows = append(rows, r)
	}
	m.mu.Unlock()
	for _, r := range rows {
		m.mu.Lock()
		visit(r)
		m.mu.Unlock()
	}
}

// forget drops the rows and pulses that have nothing within a Month.
func (m *Meter) forget(now time.Time) {
	m.eachRow(func(r *row) {
		if len(within(r.series[Month], Month, now.Unix())) > 0 {
			return
		}
		delete(m.rows, r.pair)
		if m.feedsOf[r.owner]--; m.feedsOf[r.owner] == 0 {
			delete(m.feedsOf, r.owner)
		}
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	kept := make(map[string]*Pulse, len(m.pulses))
	for _, r := range m.rows {
		if r.pulse != nil {
			kept[r.feed] = r.pulse
		}
	}
	m.pulses = kept
}
