// Package activity remembers what one node's senders have done: totals, the latest refusals, and when each identity
// was last used.
//
// Observe is on the path of every request. It takes one short lock, and allocates nothing once its tables have grown.
package activity

import (
	"net/http"
	"sync"
	"time"

	"feedgate/receive"
)

// Class sorts outcomes into a fixed few, so that nothing a sender writes becomes a label.
type Class int

// The classes.
const (
	Accepted Class = iota
	Unauthenticated
	Forbidden
	Invalid
	TooLarge
	Unavailable
	Failed
	Limited
	classes
)

func (c Class) String() string {
	return [classes]string{"accepted", "unauthenticated", "forbidden", "invalid", "too_large", "unavailable", "failed", "limited"}[c]
}

func classOf(o *receive.Outcome) Class {
	const corruptBody = 400 // Stroom's code, which goes with a 500 though the sender is at fault
	switch {
	case o.Status == http.StatusOK:
		return Accepted
	case o.Limited:
		return Limited
	case o.Status == http.StatusUnauthorized:
		return Unauthenticated
	case o.Status == http.StatusForbidden:
		return Forbidden
	case o.Status == http.StatusRequestEntityTooLarge:
		return TooLarge
	case o.Status == http.StatusServiceUnavailable, o.Status == http.StatusTooManyRequests:
		return Unavailable
	case o.Status < http.StatusInternalServerError, o.Code == corruptBody:
		return Invalid
	}
	return Failed
}

const latencyBuckets = 14

// LatencyBounds returns the upper bounds of Totals.Latency.
func LatencyBounds() [latencyBuckets]time.Duration {
	const ms = time.Millisecond
	return [...]time.Duration{ms / 2, ms, 5 * ms / 2, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, 500 * ms, 1000 * ms, 5000 * ms, 30000 * ms, 300000 * ms}
}

// Totals count from the start of the process. All but Requests are of accepted requests.
type Totals struct {
	Requests     [classes]uint64 // by Class
	Items, Bytes uint64
	Dropped      uint64                 // items
	Latency      [latencyBuckets]uint64 // not cumulative, and without those above the last bound
	Seconds      float64
}

// maxFreshUses bounds the identities noted between two visits of LastUse, which come every few seconds.
const maxFreshUses = 1 << 20

// Recorder is safe for concurrent use.
type Recorder struct {
	bounds [latencyBuckets]time.Duration

	mu       sync.Mutex
	totals   Totals
	refusals refusalTable
	uses     map[string]int64 // Unix seconds by Outcome.Source, until LastUse takes them
}

// NewRecorder returns a Recorder that has seen nothing.
func NewRecorder() *Recorder {
	return &Recorder{bounds: LatencyBounds(), refusals: newRefusalTable(), uses: map[string]int64{}}
}

// Observe records one request.
func (r *Recorder) Observe(o *receive.Outcome) {
	class, ended := classOf(o), o.Time.Add(o.Duration)
	second := max(0, ended.Unix())

	r.mu.Lock()
	defer r.mu.Unlock()
	r.totals.Requests[class]++
	if o.Source != "" && len(r.uses) < maxFreshUses {
		r.uses[o.Source] = second
	}
	if class != Accepted {
		r.refusals.add(o, ended)
		return
	}
	r.totals.Items += uint64(o.Items)
	r.totals.Dropped += uint64(o.Dropped)
	r.totals.Bytes += uint64(o.Bytes)
	r.totals.Seconds += o.Duration.Seconds()
	for i := range r.bounds {
		if o.Duration <= r.bounds[i] {
			r.totals.Latency[i]++
			break
		}
	}
}

// Totals returns the counts so far.
func (r *Recorder) Totals() Totals {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.totals
}

// swapUses returns the uses since the last call, and goes on in an empty map.
func (r *Recorder) swapUses(empty map[string]int64) map[string]int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	uses := r.uses
	r.uses = empty
	return uses
}
