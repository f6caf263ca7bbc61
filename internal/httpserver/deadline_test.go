package httpserver

import (
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/internal/budget"
)

// Whatever deadlines were set before or during a read, it must end when a plain connection's would.
func TestAReadEndsAtTheLastDeadlineSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		server, _ := New(DefaultConfig(), nil, budget.New(1<<30), nil)
		c, luck := server.newConn(ours), rand.New(rand.NewPCG(1, 2))
		setAny := func() (after time.Duration) {
			after, at := time.Duration(luck.IntN(12)-2)*time.Second, time.Time{}
			if luck.IntN(4) > 0 {
				at = time.Now().Add(after)
			} else {
				after = time.Hour
			}
			_ = c.SetDeadline(at)
			return max(0, after)
		}
		for i := range 2000 {
			setAny()
			began, want := time.Now(), setAny()
			ended := make(chan error)
			go func() {
				_, err := c.Read(make([]byte, 2))
				ended <- err
			}()
			if meanwhile := time.Second / 2; luck.IntN(2) == 0 && want > meanwhile {
				time.Sleep(meanwhile)
				want = meanwhile + setAny()
			}
			const dataAfter = time.Minute
			data := time.AfterFunc(time.Until(began.Add(dataAfter)), func() { _, _ = theirs.Write([]byte("x")) })
			err := <-ended
			data.Stop()
			if took := time.Since(began); took != min(want, dataAfter) || errors.Is(err, os.ErrDeadlineExceeded) != (want < dataAfter) {
				t.Fatalf("read %d ended after %s with %v; its deadline was at %s", i, took, err, want)
			}
		}
	})
}
