package receive

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"feedgate/internal/units"
)

const (
	logQueueLength = 32 << 10
	logInterval    = 50 * time.Millisecond // how long lines gather for one write
	logWriteSize   = 256 << 10
)

// LogConfig is the receive.log section of the settings.
type LogConfig struct {
	Enabled  bool       `yaml:"enabled" help:"Write one JSON line per request."`
	Path     string     `yaml:"path" path:"output" help:"The file; - is standard output, and empty is logs/receive.log in the data directory."`
	MaxSize  units.Size `yaml:"maxSize" help:"Size at which the file is renamed to .1 and a new one begun."`
	MaxFiles int        `yaml:"maxFiles" help:"Renamed files that are kept."`
}

// DefaultLogConfig returns a log that takes at most about 500 MiB.
func DefaultLogConfig() LogConfig {
	return LogConfig{Enabled: true, MaxSize: 100 * units.MiB, MaxFiles: 4}
}

// Validate names each setting that is wrong.
func (c LogConfig) Validate() error {
	return errors.Join(within("log.maxSize", c.MaxSize, units.KiB, units.TiB), within("log.maxFiles", c.MaxFiles, 1, 1000))
}

// Log is the receive log. Record only queues, so a slow or full disk costs lines, which are counted, and never
// holds up a sender.
type Log struct {
	out     io.WriteCloser // nil if the log is off
	logger  *slog.Logger
	wake    chan struct{}
	dropped atomic.Uint64

	mu    sync.Mutex
	queue []Outcome

	// Run's own.
	spare    []Outcome
	text     []byte
	failure  error
	reported uint64
	reports  rate.Sometimes
}

// OpenLog opens the receive log. Run writes it, and closes it.
func OpenLog(c LogConfig, dataDir string, logger *slog.Logger) (*Log, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	l := &Log{logger: logger, wake: make(chan struct{}, 1), reports: rate.Sometimes{Interval: time.Minute}}
	if !c.Enabled {
		return l, nil
	}
	var err error
	if l.out, err = openLogFile(c, dataDir); err != nil {
		return nil, fmt.Errorf("receive.log.path: %w", err)
	}
	return l, nil
}

// Record queues one line. It never blocks, so it can serve as Options.Observe.
func (l *Log) Record(o Outcome) {
	if l.out == nil {
		return
	}
	o.Feeds = nil
	l.mu.Lock()
	waiting := len(l.queue)
	if waiting < logQueueLength {
		l.queue = append(l.queue, o)
	}
	l.mu.Unlock()
	switch waiting {
	case logQueueLength:
		l.dropped.Add(1)
	case 0:
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

// Dropped returns how many lines were lost to a full queue or a failed write.
func (l *Log) Dropped() uint64 { return l.dropped.Load() }

// Run writes queued lines until ctx ends, and then the last ones. End it after the server has stopped.
func (l *Log) Run(ctx context.Context) error {
	if l.out == nil {
		<-ctx.Done()
		return nil
	}
	for {
		select {
		case <-ctx.Done():
			l.flush()
			return l.out.Close()
		case <-l.wake:
			time.Sleep(logInterval)
			l.flush()
		}
	}
}

func (l *Log) flush() {
	l.mu.Lock()
	batch := l.queue
	l.queue = l.spare[:0]
	l.mu.Unlock()

	lines := 0
	for i := range batch {
		l.text = appendLine(l.text, &batch[i])
		if lines++; len(l.text) < logWriteSize && i < len(batch)-1 {
			continue
		}
		if _, err := l.out.Write(l.text); err != nil {
			l.failure = err
			l.dropped.Add(uint64(lines))
		}
		l.text, lines = l.text[:0], 0
	}
	clear(batch)
	l.spare = batch

	if dropped := l.dropped.Load(); dropped > l.reported {
		l.reports.Do(func() {
			l.logger.Warn("receive log lines were dropped; the data is not affected", "lines", dropped-l.reported, "err", l.failure)
			l.reported, l.failure = dropped, nil
		})
	}
}

func appendLine(b []byte, o *Outcome) []byte {
	b = o.Time.UTC().Truncate(time.Millisecond).AppendFormat(append(b, `{"time":"`...), time.RFC3339Nano)
	b = appendJSONString(append(b, `","receiptId":`...), o.ReceiptID)
	b = o.Client.WithZone("").AppendTo(append(b, `,"client":"`...))
	b = appendJSONString(append(b, `","sender":`...), o.Sender)
	b = appendJSONString(append(b, `,"scheme":`...), o.Scheme)
	b = appendJSONString(append(b, `,"feed":`...), o.Feed)
	b = strconv.AppendInt(append(b, `,"items":`...), int64(o.Items), 10)
	b = strconv.AppendInt(append(b, `,"bytes":`...), o.Bytes, 10)
	b = strconv.AppendInt(append(b, `,"micros":`...), o.Duration.Microseconds(), 10)
	b = strconv.AppendInt(append(b, `,"status":`...), int64(o.Status), 10)
	b = strconv.AppendInt(append(b, `,"code":`...), int64(o.Code), 10)
	if o.Identity != "" {
		b = appendIdentity(b, o)
	}
	if o.Dropped > 0 {
		b = strconv.AppendInt(append(b, `,"dropped":`...), int64(o.Dropped), 10)
		b = appendJSONString(append(b, `,"droppedFeed":`...), o.DroppedFeed)
		b = appendJSONString(append(b, `,"droppedBecause":`...), o.DroppedBecause)
	}
	if o.Reason != "" {
		b = appendJSONString(append(b, `,"reason":`...), o.Reason)
	}
	return append(b, "}\n"...)
}

// loggedMeta bounds the part of an identity's meta that each line repeats.
const loggedMeta = 1 << 10

// appendIdentity leaves out meta that has only the owner, who is the line's sender.
func appendIdentity(b []byte, o *Outcome) []byte {
	b = appendJSONString(append(b, `,"identity":`...), o.Identity)
	if o.IdentityMeta == nil || o.IdentityMeta.Len() < 2 {
		return b
	}
	b = append(b, `,"identityMeta":{`...)
	start := len(b)
	for key, value := range o.IdentityMeta.All() {
		if len(b)-start+len(key)+len(value) <= loggedMeta {
			b = append(appendJSONString(append(appendJSONString(b, key), ':'), value), ',')
		}
	}
	return append(bytes.TrimSuffix(b, []byte(",")), '}')
}

func appendJSONString(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(s) // a string always marshals
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}
