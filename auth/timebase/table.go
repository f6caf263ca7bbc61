package timebase

import "time"

// table holds a bounded number of values that expire. When it is full, the owner with the most loses the one that
// would expire first, so a flood pushes out only its own. The caller locks it.
type table[V any] struct {
	limit  int
	slots  map[string]*slot[V]
	counts map[string]int // by owner
}

type slot[V any] struct {
	value V
	owner string
	until time.Time
}

func newTable[V any](limit int) *table[V] {
	return &table[V]{limit, map[string]*slot[V]{}, map[string]int{}}
}

func (t *table[V]) add(id string, s *slot[V]) {
	t.slots[id] = s
	if t.counts[s.owner]++; len(t.slots) <= t.limit {
		return
	}
	victim, most := id, t.counts[s.owner]
	for id, other := range t.slots {
		if count := t.counts[other.owner]; count > most || count == most && other.until.Before(s.until) {
			victim, most, s = id, count, other
		}
	}
	t.remove(victim)
}

// get returns nil for a value that is absent or has expired.
func (t *table[V]) get(id string) *slot[V] {
	if s := t.slots[id]; s != nil && time.Now().Before(s.until) {
		return s
	}
	return nil
}

func (t *table[V]) remove(id string) {
	if s := t.slots[id]; s != nil {
		delete(t.slots, id)
		if t.counts[s.owner]--; t.counts[s.owner] == 0 {
			delete(t.counts, s.owner)
		}
	}
}

func (t *table[V]) sweep() {
	now := time.Now()
	for id, s := range t.slots {
		if !now.Before(s.until) {
			t.remove(id)
		}
	}
}
