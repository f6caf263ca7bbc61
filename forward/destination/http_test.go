package destination

import (
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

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
