package receipts

import (
	"errors"
	"time"

	"feedgate/internal/units"
)

// Config is the receipts section of the settings.
type Config struct {
	KeepFor units.Duration `yaml:"keepFor" help:"How long feedgate receipt can say what became of a request. 0 keeps no records."`
	MaxSize units.Size     `yaml:"maxSize" help:"Most disk for those records. Past it the oldest go early. Refused requests get an eighth of it."`
}

// DefaultConfig keeps a week.
func DefaultConfig() Config {
	return Config{KeepFor: units.Duration(7 * 24 * time.Hour), MaxSize: units.GiB}
}

// Validate names a setting that cannot work.
func (c Config) Validate() error {
	if c.KeepFor < 0 || c.MaxSize < units.MiB {
		return errors.New("receipts.keepFor must not be negative, and receipts.maxSize must be at least 1MiB")
	}
	return nil
}
