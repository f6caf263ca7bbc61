package history

import (
	"testing"
	"time"
)

func expect(t *testing.T, name string, good bool, err error) {
	t.Helper()
	if good != (err == nil) {
		t.Errorf("%s: good is %t, but the checker says %v", name, good, err)
	}
}

func TestLostOrChangedDataIsRejected(t *testing.T) {
	a, b := Item{"a", "1"}, Item{"b", "2"}
	for name, c := range map[string]struct {
		delivered []Item
		good      bool
	}{
		"all, in any order":          {[]Item{b, a}, true},
		"repeats and unacknowledged": {[]Item{a, b, a, {"c", "3"}}, true},
		"one lost":                   {[]Item{a}, false},
		"changed":                    {[]Item{a, {"b", "9"}}, false},
		"one copy changed":           {[]Item{a, b, {"b", "9"}}, false},
		"under another id":           {[]Item{a, {"c", "2"}}, false},
	} {
		expect(t, name, c.good, Delivered([]Item{a, b}, c.delivered))
	}
}

func TestAcceptingAfterARevocationIsRejected(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	revoked := Subject{"n1", "alice"}
	revocations := []Revocation{{revoked, at(20)}, {revoked, at(10)}, {revoked, at(30)}}
	for name, c := range map[string]struct {
		attempt Attempt
		tested  int
		good    bool
	}{
		"started before":             {Attempt{revoked, at(9), true}, 0, true},
		"a node that has not heard":  {Attempt{Subject{"n2", "alice"}, at(40), true}, 0, true},
		"another identity":           {Attempt{Subject{"n1", "bob"}, at(40), true}, 0, true},
		"refused":                    {Attempt{revoked, at(11), false}, 1, true},
		"after the first sighting":   {Attempt{revoked, at(11), true}, 1, false},
		"long after, as on a return": {Attempt{revoked, at(999), true}, 1, false},
	} {
		tested, err := StaysRevoked(revocations, []Attempt{c.attempt})
		expect(t, name, c.good, err)
		if tested != c.tested {
			t.Errorf("%s: tested = %d, want %d", name, tested, c.tested)
		}
	}
}

func TestDirectoriesThatDifferAreRejected(t *testing.T) {
	usual := Listing{"a": "1", "b": "2"}
	for name, c := range map[string]struct {
		third Listing
		good  bool
	}{
		"the same":    {Listing{"a": "1", "b": "2"}, true},
		"one missing": {Listing{"a": "1"}, false},
		"one more":    {Listing{"a": "1", "b": "2", "c": "3"}, false},
		"other bytes": {Listing{"a": "1", "b": "9"}, false},
		"empty":       {nil, false},
	} {
		expect(t, name, c.good, Identical(map[string]Listing{"n1": usual, "n2": usual, "n3": c.third}))
	}
}

func TestFileOperationsWithNoOrderAreRejected(t *testing.T) {
	none, a, b, aGone := Content{}, Content{Hash: "a"}, Content{Hash: "b"}, Content{Hash: "a", Deleted: true}
	read := func(call time.Duration, found Content, version uint64) FileOp {
		return FileOp{Call: call, Return: call + 5, Content: found, Version: version}
	}
	change := func(call time.Duration, prev, next Content, outcome Outcome) FileOp {
		return FileOp{Call: call, Return: call + 5, Prev: prev, Content: next, Outcome: outcome}
	}
	putA := change(0, none, a, Committed)
	for name, c := range map[string]struct {
		ops  []FileOp
		good bool
	}{
		"one after another":      {[]FileOp{putA, read(10, a, 1), change(20, a, aGone, Committed), read(30, aGone, 2)}, true},
		"old read during a put":  {[]FileOp{putA, read(1, none, 0), read(10, a, 1)}, true},
		"a race with one winner": {[]FileOp{putA, change(1, none, b, Conflict), read(10, a, 1)}, true},
		"unknown, never applied": {[]FileOp{change(0, none, a, Unknown), read(10, none, 0)}, true},
		"unknown, applied late":  {[]FileOp{change(0, none, a, Unknown), read(10, none, 0), read(20, a, 1)}, true},
		"two unknown deletions": {[]FileOp{
			putA, read(10, a, 1), change(40, a, aGone, Unknown), change(20, a, aGone, Unknown), read(30, aGone, 2), read(50, aGone, 2),
		}, true},
		"unknown, then repeated":  {[]FileOp{putA, read(10, a, 1), change(20, a, aGone, Unknown), change(30, a, aGone, Committed), read(40, aGone, 2)}, true},
		"names are independent":   {[]FileOp{putA, read(10, a, 1), {Name: "other", Call: 20, Return: 21}}, true},
		"a stale read":            {[]FileOp{putA, read(10, none, 0), read(20, a, 1)}, false},
		"a race with two winners": {[]FileOp{putA, change(1, none, b, Committed), read(10, b, 2)}, false},
		"a false conflict":        {[]FileOp{change(0, none, a, Conflict), read(10, none, 0)}, false},
		"a conflict that applied": {[]FileOp{change(0, none, a, Conflict), read(10, a, 1)}, false},
		"a deletion undone":       {[]FileOp{putA, read(10, a, 1), change(20, a, aGone, Committed), read(30, a, 1)}, false},
		"read before its call":    {[]FileOp{read(0, a, 1), change(10, none, a, Unknown), read(20, a, 1)}, false},
		"unknown, on a stale one": {[]FileOp{putA, change(10, none, b, Unknown), read(20, b, 2)}, false},
		"applied twice":           {[]FileOp{putA, read(10, a, 1), read(20, a, 2)}, false},
		"a version used twice":    {[]FileOp{putA, read(10, a, 1), change(20, a, b, Committed), read(30, b, 1)}, false},
	} {
		expect(t, name, c.good, Linearizable(c.ops))
	}
}
