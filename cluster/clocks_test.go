package cluster

import (
	"testing"
	"time"
)

func TestClocksDifferOnlyBeyondWhatASlowAnswerExplains(t *testing.T) {
	asked := time.Now()
	for leaders, differ := range map[time.Time]bool{
		{}: false, asked: false, asked.Add(time.Minute): false, asked.Add(-time.Minute): true, asked.Add(2 * time.Minute): true,
	} {
		if err := compareClocks(asked, leaders, asked.Add(time.Minute)); (err != nil) != differ {
			t.Errorf("with the leader at %s: %v", leaders.Sub(asked), err)
		}
	}
}
