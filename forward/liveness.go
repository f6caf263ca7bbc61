package forward

import (
	"context"
	"fmt"

	"feedgate/forward/destination"
	"feedgate/internal/pause"
)

// keepCheckingLiveness stops deliveries while the destination's check fails. A destination starts live.
func (r *route) keepCheckingLiveness(ctx context.Context) {
	defer r.notLive.Store(nil)
	for live := true; live; live = pause.For(ctx, r.Liveness.Every, nil) {
		if err := r.Liveness.Check(ctx); err != nil && ctx.Err() == nil {
			cause := destination.Unreachable{Cause: fmt.Errorf("its liveness check fails: %w", err)}
			r.notLive.Store(&cause)
			r.health.failed("the destination is not live; its data waits in the spool", cause)
		} else if r.notLive.Swap(nil) != nil {
			r.health.forget()
			r.hurry()
		}
	}
}
