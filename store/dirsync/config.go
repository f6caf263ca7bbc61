package dirsync

import (
	"errors"
	"time"

	"feedgate/internal/units"
)

// Config holds the settings of the identities directory.
type Config struct {
	ScanInterval  units.Duration `yaml:"scanInterval" help:"Time between full scans, which bounds how late a change is seen on a mount that sends no events."`
	DeletionGrace units.Duration `yaml:"deletionGrace" help:"How long a file must stay away before it counts as deleted."`
	SettleTime    units.Duration `yaml:"settleTime" help:"How long a directory that was replaced, restored or stripped of its marker must be left alone before it is read again."`
	ReadOnly      bool           `yaml:"readOnly" help:"Never write to the directory. A read-only mount or Kubernetes volume is detected without this."`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{
		ScanInterval:  units.Duration(5 * time.Second),
		DeletionGrace: units.Duration(250 * time.Millisecond),
		SettleTime:    units.Duration(time.Second),
	}
}

// Validate refuses times so short that the node would spin, or take an editor's save for a deletion.
func (c Config) Validate() error {
	const shortest = 10 * time.Millisecond
	switch {
	case c.ScanInterval.Std() < shortest:
		return errors.New("scanInterval must be at least 10ms")
	case c.DeletionGrace.Std() < shortest:
		return errors.New("deletionGrace must be at least 10ms, or saving a file in an editor could revoke it")
	case c.SettleTime.Std() < shortest:
		return errors.New("settleTime must be at least 10ms, or a directory could be read while it is being restored")
	}
	return nil
}
