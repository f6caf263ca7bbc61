package forward

import (
	"io"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/store/spool"
)

func TestBackoffGrowsFromAboutASecondWithJitter(t *testing.T) {
	var b backoff
	waits := map[time.Duration]bool{}
	for _, seconds := range []time.Duration{1, 2, 4, 8, 10, 10, 10} {
		wait := b.next(10 * time.Second)
		if waits[wait] = true; wait > seconds*time.Second || wait < seconds*time.Second*3/4 {
			t.Fatalf("%v where about %ds is due", wait, seconds)
		}
	}
	if len(waits) < 6 {
		t.Fatalf("no jitter: %v", waits)
	}
}

func TestRetryAfterIsSecondsOrADateAndBounded(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for value, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "7": 7 * time.Second, "99999999999999999999": time.Hour,
		now.Add(time.Minute).Format(http.TimeFormat): time.Minute, now.Add(-time.Minute).Format(http.TimeFormat): 0,
	} {
		if got := retryAfter(value, now); got != want {
			t.Errorf("%q: %v, want %v", value, got, want)
		}
	}
}

type slowWriter struct{}

func (slowWriter) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(len(p)) * time.Millisecond)
	return len(p), nil
}

func TestASlowUploadThatMovesIsNotTimedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		watchdog := time.AfterFunc(time.Minute, func() { t.Error("timed out") })
		defer watchdog.Stop()
		var w io.Writer = progress{slowWriter{}, watchdog, time.Minute}
		began := time.Now()
		if n, err := w.Write(make([]byte, 4<<20)); n != 4<<20 || err != nil || time.Since(began) < time.Hour {
			t.Fatal(n, err, time.Since(began))
		}
	})
}

// The ledger is fed as a route feeds it, with a destination that takes nothing until reading has to pause.
func TestTheLedgerIsBoundedAndAlwaysHasSomethingToSend(t *testing.T) {
	const total = 10_000
	for _, feeds := range []int64{1, 10, 150, total} {
		l, now := newLedger(DefaultConfig().Aggregator, spool.Mark{}, checkpoint{}), time.Now()
		l.most = bounds{items: 2500, batches: 200, doneFeeds: 1000}
		pauses := 0
		for i := range int64(total) {
			r := spool.Record{Feed: strconv.FormatInt(i%feeds, 10), Ref: spool.Ref{Offset: i, Length: 1}, At: spool.Mark{Offset: i, Items: i}, Time: now}
			if l.add(&r, spool.Mark{Offset: i + 1, Items: i + 1}) {
				continue
			}
			pauses++
			if l.pending.Items > l.most.items || len(l.lanes) > l.most.batches || len(l.saved.Done) > l.most.doneFeeds+l.most.batches {
				t.Fatalf("%d feeds: it holds %+v in %d lanes", feeds, l.pending, len(l.lanes))
			}
			for l.sealDue(now, false, false); !l.ready.next().IsZero(); {
				ln, _ := l.ready.take(t.Context())
				l.finish(l.head(ln))
			}
			l.checkpoint()
			if _, room := l.sealDue(now, false, false); !room {
				t.Fatalf("%d feeds: stuck with nothing to send", feeds)
			}
		}
		if pauses == 0 {
			t.Fatalf("%d feeds: reading never paused", feeds)
		}
	}
}
