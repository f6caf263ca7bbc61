package cluster

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/internal/units"
)

func TestACallMayTakeAnyTimeWhileItMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		const piece, pieces = 256 << 10, 64
		go func() {
			for range pieces {
				time.Sleep(7 * time.Second)
				_, _ = io.CopyN(io.Discard, theirs, piece)
			}
			time.Sleep(time.Minute) // what the network still holds
			_, _ = theirs.Write([]byte{1})
		}()
		c := &patientConn{Conn: ours}
		err := c.SetDeadline(time.Now().Add(rpcTimeout))
		for range pieces {
			_, writeErr := c.Write(make([]byte, piece))
			err = errors.Join(err, writeErr)
		}
		if _, readErr := c.Read(make([]byte, 1)); err != nil || readErr != nil {
			t.Fatal(err, readErr)
		}
		began := time.Now()
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != rpcTimeout {
			t.Fatalf("a silent peer gave %v after %s", err, time.Since(began))
		}
	})
}

func TestLastingLagIsAProblemThatMaxStalenessSees(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := DefaultConfig()
		config.MaxStaleness = units.Duration(20 * time.Second)
		h, ledSince := newHealth(config, true, slog.New(slog.DiscardHandler)), time.Now()
		h.caughtUp(time.Now())
		expect := func(lagging, ready bool) {
			t.Helper()
			h.sawLeader(9, true)
			if h.checkLag(ledSince); slices.Contains(h.list(), errLagging.Error()) != lagging || (h.ready() == nil) != ready {
				t.Fatalf("the problems are %q, and readiness is %v", h.list(), h.ready())
			}
		}
		expect(false, true)
		time.Sleep(10 * time.Second)
		expect(true, true)
		time.Sleep(20 * time.Second)
		expect(true, false)
		h.reached(target{8, time.Now().Add(-time.Second)})
		expect(false, true)
	})
}
