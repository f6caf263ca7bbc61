package cluster

import (
	"errors"
	"strings"
	"time"
	"unicode"

	"feedgate/internal/units"
)

// Config is the `cluster:` section of the settings.
type Config struct {
	ElectionTimeout units.Duration `yaml:"electionTimeout" help:"How long the leader may be silent before an election. Raise it on slow or distant links."`
	MaxStaleness    units.Duration `yaml:"maxStaleness" default:"no limit" help:"Refuse senders with 503 when cut off from the cluster for longer than this."`
	CatchUpWait     units.Duration `yaml:"catchUpWait" help:"How long a restarted node looks for a quorum before it serves from what it had."`
	SnapshotEvery   uint64         `yaml:"snapshotEvery" help:"Raft log entries between snapshots. As many again are kept for nodes that lag."`
	Zone            string         `yaml:"zone" help:"This node's rack, room or availability zone. A node's data is copied to another zone if there is one."`
}

// DefaultConfig returns the settings for nodes on one local network.
func DefaultConfig() Config {
	return Config{
		ElectionTimeout: units.Duration(500 * time.Millisecond),
		CatchUpWait:     units.Duration(5 * time.Second),
		SnapshotEvery:   512,
	}
}

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	switch {
	case c.ElectionTimeout.Std() < 50*time.Millisecond:
		return errors.New("cluster.electionTimeout must be at least 50ms")
	case c.MaxStaleness != 0 && c.MaxStaleness < 4*c.ElectionTimeout:
		return errors.New("cluster.maxStaleness must be 0 or at least four times cluster.electionTimeout, or every election would refuse senders")
	case len(c.Zone) > 40 || strings.ContainsFunc(c.Zone, func(r rune) bool { return !unicode.IsGraphic(r) }):
		return errors.New("cluster.zone must be one line of at most 40 bytes")
	case c.SnapshotEvery == 0:
		return errors.New("cluster.snapshotEvery must be at least 1")
	}
	return nil
}
