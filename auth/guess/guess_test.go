package guess_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/auth"
	"feedgate/auth/guess"
)

func TestGuessesAreSlowedAndNobodyIsLockedOut(t *testing.T) {
	limiter := guess.New()
	synctest.Test(t, func(t *testing.T) {
		took := func(client, account, secret string) time.Duration {
			start := time.Now()
			right, err := limiter.Try(t.Context(), netip.MustParseAddr(client), account, secret, func() bool { return secret == "right" })
			if err != nil || right != (secret == "right") {
				t.Fatalf("%s: %v, %v", secret, right, err)
			}
			return time.Since(start).Round(time.Millisecond)
		}
		var total time.Duration
		for i := range 50 {
			total += took(fmt.Sprint("2001:db8::", i+1), "amy", fmt.Sprint(i))
		}
		if total != 10*time.Second {
			t.Errorf("40 guesses beyond the burst took %v", total)
		}
		if others := took("192.0.2.1", "amy", "right") + took("2001:db8::1", "bob", "right"); others != 0 {
			t.Errorf("others waited %v", others)
		}
		if wait := took("2001:db8::1", "amy", "right"); wait != 250*time.Millisecond {
			t.Errorf("a right guess from the same network waited %v, not one turn", wait)
		}
		for range 100 {
			if wait := took("192.0.2.2", "amy", "stale") + took("192.0.2.2", "amy", "right"); wait != 0 {
				t.Fatalf("one stale password held a sender for %v", wait)
			}
		}
	})
}

func TestAFloodOfGuessesIsRefusedRatherThanQueued(t *testing.T) {
	limiter := guess.New()
	synctest.Test(t, func(t *testing.T) {
		var turnedAway atomic.Int32
		for i := range 200 {
			go func() {
				_, err := limiter.Try(t.Context(), netip.MustParseAddr("192.0.2.1"), "amy", fmt.Sprint(i), func() bool { return false })
				if refusal, ok := errors.AsType[*auth.Refusal](err); ok && refusal.HTTPStatus == http.StatusTooManyRequests {
					turnedAway.Add(1)
				}
			}()
			synctest.Wait()
		}
		if got := turnedAway.Load(); got != 200-10-64 {
			t.Errorf("%d guesses got 429, want all but the 10 allowed and the 64 that wait", got)
		}
	})
}
