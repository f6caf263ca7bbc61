package spool

import (
	"fmt"

	"feedgate/internal/units"
)

// Config is the spool section of the settings.
type Config struct {
	MaxSize      units.Size `yaml:"maxSize" help:"Most undelivered data to keep, including data held or set aside for a destination. Past it, senders get 503."`
	MinFreeSpace units.Size `yaml:"minFreeSpace" help:"Free space to leave on the disk of the data directory. Below it, senders get 503."`
}

// DefaultConfig leaves room for the largest request that is accepted by default.
func DefaultConfig() Config {
	return Config{MaxSize: 100 * units.GiB, MinFreeSpace: 512 * units.MiB}
}

// Validate returns an error that names a setting which cannot work.
func (c Config) Validate() error {
	if c.MaxSize < 64*units.KiB {
		return fmt.Errorf("spool.maxSize is %s: it must be at least 64KiB", c.MaxSize)
	}
	if c.MinFreeSpace < 0 {
		return fmt.Errorf("spool.minFreeSpace is %s: it must not be negative", c.MinFreeSpace)
	}
	return nil
}

// segmentSize is small beside the limit, because space is given back a segment at a time.
func (c Config) segmentSize() int64 { return int64(min(16*units.MiB, c.MaxSize/16)) }
