package forward

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"feedgate/forward/internal/schedule"
	"feedgate/internal/pause"
)

// health is how a destination has been faring: whether it is being left alone for a while, and its last error.
type health struct {
	logger *slog.Logger

	mu         sync.Mutex
	until      time.Time // of the pause
	resumed    chan struct{}
	backoff    schedule.Backoff
	lastError  string
	errorTime  time.Time
	delivered  time.Time
	failing    bool
	deliveries int64
	stumbles   int64                    // signs that the destination fails whatever it is sent
	limiters   map[string]*rate.Limiter // by message, of which there are few
	unlogged   int
}

func newHealth(logger *slog.Logger) *health {
	return &health{logger: logger, resumed: make(chan struct{}), limiters: map[string]*rate.Limiter{}}
}

// wait returns when the destination may be tried, or false if ctx ends first.
func (h *health) wait(ctx context.Context) bool {
	for {
		h.mu.Lock()
		left, resumed := time.Until(h.until), h.resumed
		h.mu.Unlock()
		if left <= 0 || !pause.For(ctx, left, resumed) {
			return ctx.Err() == nil
		}
	}
}

// suspend pauses the destination for the next back-off. Workers that fail together count once.
func (h *health) suspend(longest time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if now := time.Now(); !now.Before(h.until) {
		h.until = now.Add(h.backoff.Next(longest))
	}
}

func (h *health) resume() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.until, h.backoff = time.Time{}, schedule.Backoff{}
	close(h.resumed)
	h.resumed = make(chan struct{})
}

// failed notes an error. Each message is logged three times in a row at most, and then once a minute.
func (h *health) failed(message string, err error, attrs ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastError, h.errorTime = err.Error(), time.Now()
	if !h.mayLog(message) {
		h.unlogged++
		return
	}
	if h.unlogged > 0 {
		attrs = append(attrs, "errorsNotLogged", h.unlogged)
	}
	h.failing, h.unlogged = true, 0
	h.logger.Warn(message, append(attrs, "err", err)...)
}

func (h *health) mayLog(message string) bool {
	if h.limiters[message] == nil {
		h.limiters[message] = rate.NewLimiter(rate.Every(time.Minute), 3)
	}
	return h.limiters[message].Allow()
}

// succeeded notes a delivery. The last error is forgotten only if no feed is still held.
func (h *health) succeeded(allWell bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.delivered, h.backoff = time.Now(), schedule.Backoff{}
	h.deliveries++
	if !allWell {
		return
	}
	if h.failing {
		h.logger.Info("delivery works again")
	}
	h.lastError, h.errorTime, h.failing = "", time.Time{}, false
}

// stumbled notes that a feed which was flowing has failed, or that what had failed was then taken as it was.
func (h *health) stumbled() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stumbles++
}

// evidence returns how many aggregates the destination has taken, and how often it has stumbled.
func (h *health) evidence() (deliveries, stumbles int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.deliveries, h.stumbles
}

// forget clears the last error, once an operator has dealt with all that was held.
func (h *health) forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastError, h.errorTime = "", time.Time{}
}

func (h *health) describe(s *Status) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.LastError, s.LastErrorTime, s.LastDelivery = h.lastError, h.errorTime, h.delivered
	if h.until.After(time.Now()) {
		s.NextRetry = h.until
	}
}
