package budget

import (
	"sync"
	"time"
)

// shortestStay is how long a guest is safe from eviction. Most credentials are judged in far less.
const shortestStay = 20 * time.Millisecond

// Lobby is the memory of connections and requests whose sender is not yet known. Every sender passes through it, so
// a full one makes room instead of refusing: it evicts the guest that has held the most for the longest.
// It is safe for concurrent use.
type Lobby struct {
	mu     sync.Mutex
	stats  Stats
	guests []*Guest
}

// Guest is one holder's place in a Lobby.
type Guest struct {
	// Holder's Evict must make it let go of its memory. It is called in a goroutine of its own, perhaps after Leave.
	Holder interface{ Evict() }

	size    int64 // zero while it is outside
	since   time.Time
	index   int
	evicted bool
}

// NewLobby returns an empty Lobby of size bytes.
func NewLobby(size int64) *Lobby { return &Lobby{stats: Stats{Size: size}} }

// Hold makes n, which is above zero, the bytes that g holds. It does not wait, and reports whether there was room.
// An evicted guest gets none.
func (l *Lobby) Hold(g *Guest, n int64, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g.evicted {
		return false
	}
	for n-g.size > l.stats.Size-l.stats.Used {
		l.stats.Refused++
		victim := l.costliest(g, now)
		if victim == nil || n > l.stats.Size {
			return false
		}
		l.remove(victim)
		victim.evicted = true
		go victim.Holder.Evict()
	}
	if g.size == 0 {
		g.since, g.index, l.guests = now, len(l.guests), append(l.guests, g)
	}
	l.stats.Used, g.size = l.stats.Used+n-g.size, n
	return true
}

// costliest returns nil while the guests that fill the lobby are too new. Evicting slight ones would not help
// then, and a small one may only be waiting for a processor.
func (l *Lobby) costliest(except *Guest, now time.Time) (victim *Guest) {
	var most float64
	average := l.stats.Used / int64(max(1, len(l.guests)))
	for _, g := range l.guests {
		stay := now.Sub(g.since)
		safe := stay < shortestStay || g.size < average/8 || g.size < average/2 && stay < Wait
		if cost := float64(g.size) * float64(stay); g != except && !safe && cost > most {
			victim, most = g, cost
		}
	}
	return victim
}

// Renew counts g's stay from now, because it has made progress.
func (l *Lobby) Renew(g *Guest, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g.since = now
}

// Leave gives back whatever g holds.
func (l *Lobby) Leave(g *Guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g.size > 0 {
		l.remove(g)
	}
}

func (l *Lobby) remove(g *Guest) {
	last := len(l.guests) - 1
	l.guests[g.index], l.guests[last].index = l.guests[last], g.index
	l.guests[last], l.guests = nil, l.guests[:last]
	l.stats.Used, g.size = l.stats.Used-g.size, 0
}

// Stats returns the current figures. Evictions count as refusals.
func (l *Lobby) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stats
}
