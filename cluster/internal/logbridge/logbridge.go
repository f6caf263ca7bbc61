// Package logbridge routes the Raft and gossip libraries' logs into slog.
//
// Both repeat an error several times a second for as long as a peer is down, so repeats are held back.
package logbridge

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/hashicorp/go-hclog"
)

const (
	quietPeriod = 30 * time.Second
	maxKinds    = 256
)

// Raft returns a logger for hashicorp/raft.
func Raft(logger *slog.Logger) hclog.Logger {
	source := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	source.RegisterSink(newBridge(logger, "raft"))
	return source
}

// Gossip returns a logger for memberlist.
func Gossip(logger *slog.Logger) *log.Logger { return log.New(newBridge(logger, "gossip"), "", 0) }

type bridge struct {
	logger *slog.Logger
	mu     sync.Mutex
	last   map[string]time.Time
}

func newBridge(logger *slog.Logger, part string) *bridge {
	return &bridge{logger: logger.With("part", part), last: map[string]time.Time{}}
}

// Accept takes one of Raft's lines.
func (b *bridge) Accept(_ string, level hclog.Level, message string, args ...any) {
	attrs := make([]any, len(args))
	for i, arg := range args {
		if format, ok := arg.(hclog.Format); ok && len(format) > 0 {
			arg = fmt.Sprintf(fmt.Sprint(format[0]), format[1:]...)
		}
		attrs[i] = fmt.Sprint(arg)
	}
	b.log(level, message, attrs...)
}

// Write takes one of memberlist's lines, such as "[WARN] memberlist: text".
func (b *bridge) Write(line []byte) (int, error) {
	tag, message, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	level := hclog.LevelFromString(strings.Trim(tag, "[]"))
	if tag == "[ERR]" {
		level = hclog.Error
	}
	b.log(level, strings.TrimPrefix(message, "memberlist: "))
	return len(line), nil
}

func (b *bridge) log(from hclog.Level, message string, attrs ...any) {
	level := slog.LevelDebug
	switch {
	case from >= hclog.Warn: // the libraries recover from what they call errors
		level = slog.LevelWarn
	case from == hclog.Info:
		level = slog.LevelInfo
	}
	if level == slog.LevelDebug || b.due(message) {
		b.logger.Log(context.Background(), level, message, attrs...)
	}
}

// due reports whether no line of this kind was logged lately. Digits, as in ports, do not make a new kind.
func (b *bridge) due(message string) bool {
	kind := strings.Join(strings.FieldsFunc(message, unicode.IsDigit), "")
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.last[kind]) < quietPeriod {
		return false
	}
	if len(b.last) >= maxKinds {
		clear(b.last)
	}
	b.last[kind] = time.Now()
	return true
}
