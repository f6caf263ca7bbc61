package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"
)

const maxLineBytes = 1000

// logBridge passes NATS's log on, cut to length, and to a line every two seconds after a burst.
type logBridge struct {
	logger    *slog.Logger
	limiter   *rate.Limiter
	dropped   atomic.Int64
	lastFatal atomic.Pointer[string]
}

func newLogBridge(logger *slog.Logger) *logBridge {
	return &logBridge{logger: logger, limiter: rate.NewLimiter(rate.Every(2*time.Second), 30)}
}

func (l *logBridge) write(level slog.Level, format string, args []any) {
	if strings.HasPrefix(format, "Plaintext passwords") { // of accounts that only this process can reach
		level = slog.LevelDebug
	}
	if !l.logger.Enabled(context.Background(), level) {
		return
	}
	if level > slog.LevelDebug && !l.limiter.Allow() {
		l.dropped.Add(1)
		return
	}
	line := fmt.Sprintf(format, args...)
	fields := []any{"text", line[:min(len(line), maxLineBytes)]}
	if dropped := l.dropped.Swap(0); dropped > 0 {
		fields = append(fields, "linesDropped", dropped)
	}
	l.logger.Log(context.Background(), level, "NATS", fields...)
}

func (l *logBridge) Noticef(format string, args ...any) { l.write(slog.LevelDebug, format, args) }
func (l *logBridge) Warnf(format string, args ...any)   { l.write(slog.LevelWarn, format, args) }
func (l *logBridge) Errorf(format string, args ...any)  { l.write(slog.LevelError, format, args) }
func (l *logBridge) Debugf(string, ...any)              {}
func (l *logBridge) Tracef(string, ...any)              {}

// Fatalf must not end the process, which has other work.
func (l *logBridge) Fatalf(format string, args ...any) {
	l.lastFatal.Store(new(fmt.Sprintf(format, args...)))
}

func (l *logBridge) fatal() error {
	if text := l.lastFatal.Load(); text != nil {
		return errors.New(*text)
	}
	return nil
}

// LogErrors keeps a connection from writing to standard error.
func LogErrors(logger *slog.Logger) nats.Option {
	bridge := newLogBridge(logger)
	return nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		if !errors.Is(err, nats.ErrSlowConsumer) { // live copies may be dropped: they are read again from the log
			bridge.Warnf("%v", err)
		}
	})
}
