package schedule

import (
	"testing"
	"time"
)

func TestBackoffGrowsFromAboutASecondWithJitter(t *testing.T) {
	var b Backoff
	waits := map[time.Duration]bool{}
	for _, seconds := range []time.Duration{1, 2, 4, 8, 10, 10, 10} {
		wait := b.Next(10 * time.Second)
		if waits[wait] = true; wait > seconds*time.Second || wait < seconds*time.Second*3/4 {
			t.Fatalf("%v where about %ds is due", wait, seconds)
		}
	}
	if len(waits) < 6 {
		t.Fatalf("no jitter: %v", waits)
	}
}
