package receive

import (
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
)

func next(clock *receiptClock, now time.Time) string { return string(clock.appendNext(nil, now, "n1")) }

func TestTimesAreWrittenAsTheLayoutWould(t *testing.T) {
	var w timeWriter
	at, luck := time.Unix(0, 0).In(time.FixedZone("east", 3600)), rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		if got, want := string(w.append(nil, at)), at.UTC().Format(timeLayout); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
		at = at.Add(time.Duration(luck.Int64N(1<<luck.IntN(55)+1)) - 300*time.Millisecond)
	}
}

func TestGUIDsAreVersion4AndDiffer(t *testing.T) {
	seen := map[uuid.UUID]bool{}
	for range 1000 {
		id, err := uuid.Parse(newGUID())
		if err != nil || id.Version() != 4 || id.Variant() != uuid.RFC4122 || seen[id] {
			t.Fatalf("%s after %d others: %v", id, len(seen), err)
		}
		seen[id] = true
	}
}

func TestReceiptIDsOnlyGoUp(t *testing.T) {
	var clock receiptClock
	now := time.UnixMilli(1771956627192)
	last := next(&clock, now)
	if last != "1771956627192_0000_P_n1" {
		t.Fatalf("the first id is %s", last)
	}
	for i := range 25_000 {
		if i == 15_000 {
			now = now.Add(-time.Hour)
		}
		id := next(&clock, now)
		if id <= last {
			t.Fatalf("%s came after %s", id, last)
		}
		last = id
	}
	if id := next(&clock, time.UnixMilli(1771956627200)); id != "1771956627200_0000_P_n1" {
		t.Fatalf("once the clock caught up, the id is %s", id)
	}
}

func TestConcurrentReceiptIDsDiffer(t *testing.T) {
	var clock receiptClock
	var seen sync.Map
	var makers sync.WaitGroup
	for range 4 {
		makers.Go(func() {
			for range 5000 {
				id := next(&clock, time.Now())
				if _, repeated := seen.LoadOrStore(id, true); repeated {
					t.Errorf("%v was given twice", id)
				}
			}
		})
	}
	makers.Wait()
}

// pipeWriter gives the watch a connection whose deadline it can set.
type pipeWriter struct {
	http.ResponseWriter
	conn net.Conn
}

func (w pipeWriter) SetReadDeadline(at time.Time) error { return w.conn.SetReadDeadline(at) }

func TestOnlyIdleTimeCountsAsStalling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		watch := &stallWatch{idle: time.Minute, writer: pipeWriter{conn: ours}}
		const pieces = 100
		go func() {
			for range pieces {
				time.Sleep(59 * time.Second)
				_, _ = io.WriteString(theirs, "x")
			}
		}()
		buf := make([]byte, 1)
		for i := range pieces {
			if _, err := watch.read(ours, buf); err != nil {
				t.Fatalf("a slow upload failed at byte %d: %v", i, err)
			}
		}
		time.Sleep(time.Hour) // the time that this node takes is not the sender's
		began := time.Now()
		if _, err := watch.read(ours, buf); !errors.Is(err, errStalled) || time.Since(began) < time.Minute || time.Since(began) > 68*time.Second {
			t.Fatalf("got %v after %s", err, time.Since(began))
		}
	})
}

func TestANodeStaysBusyThroughAShortDip(t *testing.T) {
	var tr traffic
	start := time.Now()
	tr.uploads.Store(busyFrom)
	crowded := tr.busy(start)
	tr.uploads.Store(1)
	if dip, later := tr.busy(start.Add(busyFor-1)), tr.busy(start.Add(busyFor)); !crowded || !dip || later {
		t.Errorf("busy in a crowd: %t, in a dip: %t, and later: %t", crowded, dip, later)
	}
}
