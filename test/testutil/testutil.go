// Package testutil holds what the tests of several packages share. The program does not import it.
package testutil

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Patience is how long a test waits for a condition. It is long because only a failing test uses it up.
const Patience = 60 * time.Second

// Until waits for holds to return true, and fails the test if it never does.
func Until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// Go runs a blocking Run function until stop is called or the test ends, and fails the test if it returns an error.
func Go(t testing.TB, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil && !errors.Is(err, context.Canceled) {
			t.Errorf("Run: %v", err)
		}
	})
	t.Cleanup(stop)
	return stop
}

// Log collects log lines for a test to look at.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// NewLogger returns a logger, and the Log that it writes to. The Log is shown if the test fails.
func NewLogger(t testing.TB) (*slog.Logger, *Log) {
	log := &Log{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("log:\n%s", log)
		}
	})
	return slog.New(slog.NewTextHandler(log, nil)), log
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Clock is a time that moves only when a test says so. The zero value is ready.
type Clock struct{ passed atomic.Int64 }

// Now returns a time in 2026, plus all that has passed.
func (c *Clock) Now() time.Time { return time.Unix(1_780_000_000, c.passed.Load()) }

// Pass moves the clock on.
func (c *Clock) Pass(d time.Duration) { c.passed.Add(int64(d)) }

// Must fails the test on any error.
func Must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}
