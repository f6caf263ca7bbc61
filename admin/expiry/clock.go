package expiry

import (
	"os"
	"sync"
	"time"

	"feedgate/internal/durable"
)

// steadyClock follows the system's clock, but never faster than a tenth above the time that really passes. So a jump
// forward is not believed, even across a restart. Time spent stopped is made up at the same pace.
type steadyClock struct {
	path   string
	system func() time.Time

	mu     sync.Mutex
	latest time.Time // never falls
	read   time.Time // on the monotonic clock
}

func openSteadyClock(path string, system func() time.Time) *steadyClock {
	c := &steadyClock{path: path, system: system, read: time.Now()}
	if text, err := os.ReadFile(path); err != nil || c.latest.UnmarshalText(text) != nil {
		c.latest = system().Round(0)
	}
	return c
}

// now is never after the system's time.
func (c *steadyClock) now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	system, passed := c.system().Round(0), time.Since(c.read)
	c.read = c.read.Add(passed)
	if system.After(c.latest) {
		c.latest = c.latest.Add(min(system.Sub(c.latest), passed+passed/10))
		return c.latest
	}
	return system
}

func (c *steadyClock) save() error {
	c.now()
	c.mu.Lock()
	text, err := c.latest.UTC().MarshalText()
	c.mu.Unlock()
	if err != nil {
		return err
	}
	return durable.WriteFile(c.path, text)
}
