package cluster

import (
	"fmt"
	"time"
)

// clockTolerance is how far a node's clock may be from the leader's before it is reported.
const clockTolerance = 5 * time.Second

var errClock = fmt.Errorf("this node's clock is more than %s from the leader's, so they disagree on what has expired; "+
	"synchronise the clocks", clockTolerance)

// compareClocks takes the time that the leader read between asked and answered. The first release sends none.
func compareClocks(asked, leaders, answered time.Time) error {
	if !leaders.IsZero() && (asked.Sub(leaders) > clockTolerance || leaders.Sub(answered) > clockTolerance) {
		return errClock
	}
	return nil
}
