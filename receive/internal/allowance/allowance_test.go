package allowance

import (
	"testing"
	"time"

	"feedgate/store/identity"
)

func TestASenderThatWaitsAsToldGetsItsRateAndNoMore(t *testing.T) {
	for name, c := range map[string]struct {
		limit       identity.Limit
		size        int
		least, most int // requests in 100 s
	}{
		"requests":      {identity.Limit{RequestsPerSecond: 50}, 10, 4900, 5050},
		"rare requests": {identity.Limit{RequestsPerSecond: 0.1}, 10, 10, 11},
		"small bodies":  {identity.Limit{BytesPerSecond: 1000}, 100, 990, 1011},
		"large bodies":  {identity.Limit{RequestsPerSecond: 50, BytesPerSecond: 1000}, 20_000, 5, 6},
	} {
		table, start, admitted := NewTable(), time.Unix(1000, 0), 0
		for now := start; now.Sub(start) < 100*time.Second; {
			if wait := table.Of("a").Admit(c.limit, now); wait > 0 {
				now = now.Add(wait)
			} else {
				table.Of("a").Charge(c.size)
				admitted++
			}
		}
		if admitted < c.least || admitted > c.most || table.Of("b").Admit(c.limit, start) != 0 {
			t.Errorf("%s: %d were admitted, or another owner had to wait", name, admitted)
		}
	}
}
