// Package pause rests a loop that runs until its context ends.
package pause

import (
	"context"
	"time"
)

// For waits for d, or less if wake fires; wake may be nil. It reports whether ctx is still live.
func For(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
