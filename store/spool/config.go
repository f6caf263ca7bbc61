package spool

import (
	"cmp"
	"fmt"
	"time"

	"feedgate/internal/units"
)

// Config is the spool section of the settings.
type Config struct {
	MaxSize      units.Size `yaml:"maxSize" help:"Most undelivered data to keep, including data held or set aside for a destination. Past it, senders get 503."`
	MinFreeSpace units.Size `yaml:"minFreeSpace" help:"Free space to leave on the disk of the data directory. Below it, senders get 503."`

	Copies        int            `yaml:"copies" help:"How many nodes keep undelivered data: 2, or 1 to make no copy. A single node has 1."`
	MinCopies     int            `yaml:"minCopies" help:"With 2, senders get 503 while no other node can hold a copy. With 1, they get a 200 that says so."`
	MaxCopySize   units.Size     `yaml:"maxCopySize" default:"as maxSize" help:"Most data to hold for other nodes."`
	TakeoverAfter units.Duration `yaml:"takeoverAfter" help:"How long a node may be silent before its holder delivers its data."`
}

// DefaultConfig leaves room for the largest request that is accepted by default.
func DefaultConfig() Config {
	return Config{MaxSize: 100 * units.GiB, MinFreeSpace: 512 * units.MiB, Copies: 2, MinCopies: 1, TakeoverAfter: units.Duration(2 * time.Minute)}
}

// Validate returns an error that names a setting which cannot work.
func (c Config) Validate() error {
	switch {
	case c.Copies < 1 || c.Copies > 2:
		return fmt.Errorf("spool.copies is %d: it must be 1 or 2", c.Copies)
	case c.MinCopies < 1 || c.MinCopies > c.Copies:
		return fmt.Errorf("spool.minCopies is %d: it must be from 1 to spool.copies, which is %d", c.MinCopies, c.Copies)
	case c.MaxCopySize < 0:
		return fmt.Errorf("spool.maxCopySize is %s: it must not be negative", c.MaxCopySize)
	case c.TakeoverAfter.Std() < time.Second:
		return fmt.Errorf("spool.takeoverAfter is %s: it must be at least 1s", c.TakeoverAfter)
	}
	return c.validateSpace()
}

func (c Config) validateSpace() error {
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

// forCopies returns the limits of the copies that are held for other nodes. They stop short of the node's own floor.
func (c Config) forCopies() Config {
	return Config{MaxSize: cmp.Or(c.MaxCopySize, c.MaxSize), MinFreeSpace: c.MinFreeSpace + min(256*units.MiB, c.MaxSize/8)}
}
