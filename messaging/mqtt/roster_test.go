package mqtt

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"

	"feedgate/test/testcluster"
	"feedgate/test/testutil"
)

// hold enters a name, and returns whether the connection has been ended.
func hold(t *testing.T, r *roster, id string) *atomic.Bool {
	ended := new(atomic.Bool)
	r.enter(t.Context(), clientName{"acme", id}, func(error) { ended.Store(true) })
	return ended
}

func TestOneConnectionIsLeftAcrossTheCluster(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, 3)
	rosters := []*roster{newRoster(nodes[0].Cluster), newRoster(nodes[1].Cluster)}

	// The third node does not answer yet, as if it were cut off.
	missed := hold(t, rosters[0], "missed")
	third := newRoster(nodes[2].Cluster)
	unheard := new(atomic.Bool)
	name := clientName{"acme", "missed"}
	third.holders[name] = holder{claim{Name: name, Stamp: 1, Node: third.node.ID()}, func(error) { unheard.Store(true) }}
	rosters = append(rosters, third)
	for _, r := range rosters {
		testutil.Go(t, r.run)
	}
	if testutil.Until(t, "the older connection ends once its node answers", unheard.Load); missed.Load() {
		t.Fatal("the newer connection ended too")
	}

	rosters[0].hear([]claim{{Stamp: math.MaxInt64 / 2}}) // a clock that is years ahead
	first := hold(t, rosters[0], "skewed")
	testutil.Until(t, "the second node has heard", func() bool {
		rosters[1].mu.Lock()
		defer rosters[1].mu.Unlock()
		return rosters[1].clock > math.MaxInt64/2
	})
	second := hold(t, rosters[1], "skewed")
	if testutil.Until(t, "the first connection ends", first.Load); second.Load() {
		t.Fatal("the later connection lost to a wrong clock")
	}

	for _, id := range "abcdefghij" {
		var racing sync.WaitGroup
		var ended [3]*atomic.Bool
		for i, r := range rosters {
			racing.Go(func() { ended[i] = hold(t, r, string(id)) })
		}
		racing.Wait()
		testutil.Until(t, "exactly one of three at once is left", func() bool {
			left := 0
			for _, e := range ended {
				if !e.Load() {
					left++
				}
			}
			return left == 1
		})
	}
}
