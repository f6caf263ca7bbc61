package main

import (
	"fmt"
	"os"
)

// cores records how the machine's processors spent each round, in percent. It shows whether a rate has room to rise.
type cores struct{ busy, waiting samples }

func (c *cores) watch(r *run, round func()) {
	busy, waiting, all := r.ticks()
	round()
	busyAfter, waitingAfter, allAfter := r.ticks()
	c.busy.add(100 * (busyAfter - busy) / (allAfter - all))
	c.waiting.add(100 * (waitingAfter - waiting) / (allAfter - all))
}

func (c *cores) String() string {
	return fmt.Sprintf("%.0f%% busy, %.0f%% waiting for the disk", c.busy.median(), c.waiting.median())
}

// ticks returns the time of all processors since the machine started.
func (r *run) ticks() (busy, waiting, all float64) {
	text, err := os.ReadFile("/proc/stat")
	r.must(err)
	var user, nice, system, idle, hard, soft float64
	_, err = fmt.Sscan(string(text), new(string), &user, &nice, &system, &idle, &waiting, &hard, &soft)
	r.must(err)
	busy = user + nice + system + hard + soft
	return busy, waiting, busy + waiting + idle
}
