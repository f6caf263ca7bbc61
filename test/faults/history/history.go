// Package history judges what clients saw during a run of the fault suite.
//
// Each checker is a pure function that returns nil if the history keeps a promise, and otherwise the evidence.
package history

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

// ErrViolated is in every error of a checker.
var ErrViolated = errors.New("violated")

// Log collects events from many goroutines.
type Log[Event any] struct {
	mu     sync.Mutex
	events []Event
}

// Add records an event.
func (l *Log[Event]) Add(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(l.events, e)
}

// Events returns those added so far, which the caller must not change.
func (l *Log[Event]) Events() []Event {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clip(l.events)
}

// verdict returns nil if there are no violations, and otherwise their count and the first few.
func verdict(violations []string) error {
	const shown = 5
	if len(violations) == 0 {
		return nil
	}
	return fmt.Errorf("%w %d times, as in:\n  %s", ErrViolated, len(violations), strings.Join(violations[:min(len(violations), shown)], "\n  "))
}
