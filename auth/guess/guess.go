// Package guess slows the guessing of secrets without locking anyone out.
//
// Each pair of client network and account may make a few wrong guesses, and then a few a second. Once a pair has
// used its allowance, a right guess waits its turn like a wrong one, or the speed of the answer would tell them apart.
// Other clients of the account, and other accounts of the client, notice nothing.
package guess

import (
	"context"
	"hash/maphash"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"feedgate/auth"
	"feedgate/auth/internal/peers"
)

const (
	burst       = 10
	perSecond   = 4
	maxPairs    = 1 << 16
	maxWaiting  = 64 // for one pair
	longestWait = 20 * time.Second
)

// Limiter is safe for concurrent use.
type Limiter struct {
	seed  maphash.Seed
	pairs *otter.Cache[pair, *record] // only those that have guessed wrong
}

type pair struct {
	network netip.Prefix
	account uint64
}

type record struct {
	turn      chan struct{} // a lock that is granted in order of arrival
	waiting   atomic.Int32
	allowance *rate.Limiter
	last      uint64 // the latest guess that was counted
}

// New returns a Limiter that knows of no guesses.
func New() *Limiter {
	return &Limiter{maphash.MakeSeed(), otter.Must(&otter.Options[pair, *record]{MaximumSize: maxPairs})}
}

// Try returns what right says of a guess, once it is the client's turn. right must be quick. The same guess several
// times in a row counts once. The error is a 429 *auth.Refusal.
func (l *Limiter) Try(ctx context.Context, client netip.Addr, account, guess string, right func() bool) (bool, error) {
	key := pair{peers.Network(client), maphash.String(l.seed, account)}
	r, suspect := l.pairs.GetIfPresent(key)
	if !suspect {
		if right() {
			return true, nil
		}
		r, _ = l.pairs.SetIfAbsent(key, &record{turn: make(chan struct{}, 1), allowance: rate.NewLimiter(perSecond, burst)})
	}
	if !r.await(ctx) {
		return false, auth.Later(http.StatusTooManyRequests, 5*time.Second, "too many wrong credentials have come from this address; try again")
	}
	defer func() { <-r.turn }()
	if right() {
		if r.allowance.Tokens() >= burst {
			l.pairs.Invalidate(key) // its mistakes are paid for
		}
		return true, nil
	}
	if digest := maphash.String(l.seed, guess); digest != r.last {
		r.last = digest
		r.allowance.Reserve()
	}
	return false, nil
}

// await takes r.turn, and holds it until there is allowance for a guess.
func (r *record) await(ctx context.Context) bool {
	defer r.waiting.Add(-1)
	if r.waiting.Add(1) > maxWaiting && r.allowance.Tokens() < 1 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	select {
	case r.turn <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	lacking := 1 - r.allowance.Tokens()
	if lacking <= 0 {
		return true
	}
	select {
	case <-time.After(time.Duration(lacking / perSecond * float64(time.Second))):
		return true
	case <-ctx.Done():
		<-r.turn
		return false
	}
}
