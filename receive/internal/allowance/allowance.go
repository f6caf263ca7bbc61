// Package allowance counts each limited owner's requests and bytes on this node.
//
// Both are token buckets that hold one second's worth. A body's size may be unknown until its end, so bytes are charged as
// they arrive and may run into debt, which the owner's next requests wait out.
package allowance

import (
	"strings"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"feedgate/store/identity"
)

const (
	mostOwners = 100_000
	// longestWait bounds the wait that is asked for, since the limit may be raised meanwhile.
	longestWait = time.Hour
)

// Table is safe for concurrent use.
type Table struct {
	owners *otter.Cache[string, *Account]
}

// NewTable returns one in which nobody has sent anything.
func NewTable() *Table {
	return &Table{otter.Must(&otter.Options[string, *Account]{MaximumSize: mostOwners})}
}

// Account is what one owner has used and not yet earned back.
type Account struct {
	mu              sync.Mutex
	at              time.Time
	requests, bytes float64
}

// Of returns an owner's account.
func (t *Table) Of(owner string) *Account {
	a, found := t.owners.GetIfPresent(owner)
	if !found {
		a, _ = t.owners.SetIfAbsent(strings.Clone(owner), new(Account))
	}
	return a
}

// Admit counts a request, or else returns how long its sender should wait.
func (a *Account) Admit(l identity.Limit, now time.Time) (wait time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if now.After(a.at) {
		passed := now.Sub(a.at).Seconds()
		a.at, a.requests, a.bytes = now, max(0, a.requests-passed*l.RequestsPerSecond), max(0, a.bytes-passed*float64(l.BytesPerSecond))
	}
	var seconds float64
	if rate := l.RequestsPerSecond; rate > 0 {
		seconds = (a.requests + 1 - max(1, rate)) / rate
	} else {
		a.requests = 0
	}
	if rate := float64(l.BytesPerSecond); rate > 0 {
		seconds = max(seconds, (a.bytes+1-rate)/rate)
	} else {
		a.bytes = 0
	}
	if seconds > 0 {
		return max(time.Millisecond, time.Duration(min(seconds, longestWait.Seconds())*float64(time.Second)))
	}
	a.requests++
	return 0
}

// Charge counts bytes of a request that was admitted.
func (a *Account) Charge(bytes int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.bytes += float64(bytes)
}
