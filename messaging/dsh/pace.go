package dsh

import (
	"context"
	"math"
	"net/http"
	"time"

	"feedgate/internal/pause"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"
)

const (
	maxPacedClients = 100_000
	// maxQueueTime bounds the requests of one client that wait for their turn.
	maxQueueTime = 5 * time.Second
)

type client struct{ tenant, id string }

// pacer keeps a client to its rate on this node, however many connections and requests it spreads its messages over.
type pacer struct {
	perSecond float64
	clients   *otter.Cache[client, *rate.Limiter]
}

func newPacer(perSecond float64) *pacer {
	return &pacer{perSecond, otter.Must(&otter.Options[client, *rate.Limiter]{MaximumSize: maxPacedClients})}
}

// wait lets a second's worth through at once. It never refuses a client that sends one message at a time.
// hurry is Device.Hurry.
func (p *pacer) wait(ctx context.Context, c client, hurry <-chan struct{}) error {
	if p.perSecond == 0 {
		return nil
	}
	limiter, _ := p.clients.ComputeIfAbsent(c, func() (*rate.Limiter, bool) {
		return rate.NewLimiter(rate.Limit(p.perSecond), int(math.Ceil(p.perSecond))), false
	})
	turn := limiter.Reserve()
	delay := turn.Delay()
	patient := hurry != nil || delay <= maxQueueTime+time.Duration(float64(time.Second)/p.perSecond)
	if delay > 0 && (!patient || !pause.For(ctx, delay, hurry)) {
		turn.Cancel()
		return busy(http.StatusTooManyRequests, "this client publishes faster than messaging.dshPublishRate allows")
	}
	return nil
}
