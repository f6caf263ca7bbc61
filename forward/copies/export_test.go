package copies

import (
	"context"
	"time"

	"feedgate/internal/pause"
)

// AwaitCopied returns once a fresh plan finds that the holder has everything in its final form, and has been told so.
func (s *Service) AwaitCopied(ctx context.Context) error {
	for ctx.Err() == nil {
		s.reportNow(ctx)
		s.mu.Lock()
		done := s.current != nil && s.current.told.state.Complete && len(s.current.told.missing) == 0
		s.mu.Unlock()
		if done {
			return nil
		}
		pause.For(ctx, 10*time.Millisecond, nil)
	}
	return ctx.Err()
}

// WithLeeway returns options that give each holder so much longer to answer.
func (o Options) WithLeeway(leeway func(holder string) time.Duration) Options {
	o.leeway = leeway
	return o
}
