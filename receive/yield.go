package receive

import "time"

const (
	// yieldEvery is how many of a zip's items are indexed between rests.
	yieldEvery = 1024
	// A large zip rests restEach for every other request that began while it worked and last rested, up to
	// longestRest. So it takes its time only on a busy node, where spooling and delivering its items cost others most.
	restEach    = 150 * time.Microsecond
	longestRest = 150 * time.Millisecond
)

// yielder keeps a zip of very many items from taking the processors from a stream of small requests.
type yielder struct {
	rc    *Receiver
	steps int
	begun int64
}

func (y *yielder) step() {
	if y.steps++; y.steps%yieldEvery != 0 {
		return
	}
	before := y.begun
	if y.begun = y.rc.begun.Load(); y.steps > yieldEvery {
		time.Sleep(min(time.Duration(y.begun-before)*restEach, longestRest))
	}
}
