package policy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"feedgate/internal/downstream"
	"feedgate/internal/durable"
	"feedgate/internal/pause"
	"feedgate/internal/units"
)

// Path is where the rules are served.
const Path = "/api/ruleset/v2/fetchHashedRules"

const (
	largestDocument  = 32 << 20
	restAfterFailure = 30 * time.Second
)

// Config is the receiptPolicy section.
type Config struct {
	URL           string         `yaml:"receiveDataRulesUrl" default:"/api/ruleset/v2/fetchHashedRules" help:"A URL, or a path on downstreamHost."`
	SyncFrequency units.Duration `yaml:"syncFrequency" help:"How often the rules are fetched. After a failure it is at least 30 s."`
}

// DefaultConfig is Stroom-Proxy's.
func DefaultConfig() Config { return Config{SyncFrequency: units.Duration(time.Minute)} }

// Source keeps the latest good rules, in memory and in a file. It fetches none until they are first wanted.
type Source struct {
	config  Config
	client  *downstream.Client
	file    string
	logger  *slog.Logger
	current atomic.Pointer[Rules]
	saved   []byte

	Want          func() // has the fetching begin
	wanted, tried chan struct{}
}

// Open reads the rules that were saved in file. The caller must Run the Source.
func Open(c Config, client *downstream.Client, file string, logger *slog.Logger) *Source {
	s := &Source{config: c, client: client, file: file, logger: logger, wanted: make(chan struct{}), tried: make(chan struct{})}
	s.Want = sync.OnceFunc(func() { close(s.wanted) })
	data, err := os.ReadFile(file)
	if err == nil {
		s.saved, err = data, s.adopt(data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		logger.Warn("the saved receipt rules cannot be used", "file", file, "err", err)
	}
	return s
}

// Rules returns nil if there are none. If there are none yet, it waits for the first fetch until deadline.
func (s *Source) Rules(deadline time.Time) *Rules {
	if s.Want(); s.current.Load() == nil {
		pause.For(context.Background(), time.Until(deadline), s.tried)
	}
	return s.current.Load()
}

// Warnings are those of the rules in hand.
func (s *Source) Warnings() []string {
	if rules := s.current.Load(); rules != nil {
		return rules.Warnings[:min(len(rules.Warnings), 10):min(len(rules.Warnings), 10)]
	}
	return nil
}

// Run fetches until ctx ends.
func (s *Source) Run(ctx context.Context) error {
	select {
	case <-s.wanted:
	case <-ctx.Done():
		return nil
	}
	tried := sync.OnceFunc(func() { close(s.tried) })
	defer time.AfterFunc(s.client.Config.SenderWait.Std(), tried).Stop() // later senders are not held up by a slow Stroom
	for wait := time.Duration(0); pause.For(ctx, wait, nil); tried() {
		err := s.fetch(ctx)
		if wait = s.config.SyncFrequency.Std(); err != nil {
			wait = max(wait, restAfterFailure)
		}
		s.client.Note(downstream.Rules, err)
	}
	return nil
}

// fetch goes by the whole document, because an edit of a dictionary leaves its time as it was.
func (s *Source) fetch(ctx context.Context) error {
	data, err := s.client.Call(ctx, s.client.Config.Resolve(s.config.URL, Path), nil, largestDocument)
	if err != nil {
		return err
	} else if err := s.adopt(data); err != nil {
		return fmt.Errorf("%w: %w", downstream.ErrUnreadable, err)
	} else if bytes.Equal(data, s.saved) {
		return nil
	}
	if err := durable.WriteFile(s.file, data); err != nil {
		s.logger.Warn("the receipt rules apply, and could not be saved for a restart", "err", err)
	} else {
		s.saved = data
	}
	return nil
}

func (s *Source) adopt(data []byte) error {
	if held := s.current.Load(); held != nil && bytes.Equal(held.Document, data) {
		return nil
	}
	rules, err := Parse(data)
	if err != nil {
		return err
	}
	before := s.Warnings()
	s.current.Store(rules)
	for _, warning := range s.Warnings() {
		if !slices.Contains(before, warning) {
			s.logger.Warn("the receipt rules need attention", "problem", warning)
		}
	}
	return nil
}
