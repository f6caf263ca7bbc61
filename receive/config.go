package receive

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"feedgate/auth"
	"feedgate/internal/units"
	"feedgate/receive/internal/payload"
)

// Config is the receive section of the settings.
type Config struct {
	Auth auth.Config `yaml:",inline"`

	TrustedForwarders []string `yaml:"trustedForwarders" help:"Senders (owners or user names) that may pass on another sender's owner and user entries."`
	UploadUserPrefix  string   `yaml:"uploadUserPrefix" help:"Put before the owner in the UploadUserId of a data feed identity. Stroom-Proxy uses data-feed-identity-."`
	MetaTypes         []string `yaml:"metaTypes" help:"The values that Type may have; empty allows any."`

	FeedNameGenerationEnabled          bool     `yaml:"feedNameGenerationEnabled" help:"Build a missing Feed from feedNameTemplate."`
	FeedNameTemplate                   string   `yaml:"feedNameTemplate" template:"feed type system component format schema environment" help:"A generated feed name, with ${key} for a meta entry's value."`
	FeedNameGenerationMandatoryHeaders []string `yaml:"feedNameGenerationMandatoryHeaders" help:"Entries that must be there for a feed name to be generated."`

	MaxRequestSize      units.Size     `yaml:"maxRequestSize" help:"Most data in one request, after decompression."`
	MaxEventSize        units.Size     `yaml:"maxEventSize" help:"Largest body at /api/event."`
	MaxMetaSize         units.Size     `yaml:"maxMetaSize" help:"Largest meta file or manifest in a zip."`
	MaxMetaEntries      int            `yaml:"maxMetaEntries" help:"Most entries that a sender may give one item, in headers, query and meta file, beside Stroom's own."`
	MaxZipEntries       int            `yaml:"maxZipEntries" help:"Most entries in one zip."`
	MaxZipDirectorySize units.Size     `yaml:"maxZipDirectorySize" help:"Largest central directory of a zip. Its names are held in memory."`
	MaxZstdWindow       units.Size     `yaml:"maxZstdWindow" help:"Largest window of a zstd body, which is held in memory."`
	BodyIdleTimeout     units.Duration `yaml:"bodyIdleTimeout" help:"How long a sender may send nothing in the middle of a body."`
	MaxUnprovenSize     units.Size     `yaml:"maxUnprovenSize" help:"Disk for all signed bodies that are still arriving, and so are not yet proven. One client address, and so one body, gets at most half."`
	UnprovenBodyTimeout units.Duration `yaml:"unprovenBodyTimeout" help:"How long a signed body may take to arrive."`

	Log LogConfig `yaml:"log" help:"The receive log: one line per request."`
}

// DefaultConfig returns Stroom-Proxy's defaults, and limits above real use.
func DefaultConfig() Config {
	return Config{
		Auth:                               auth.DefaultConfig(),
		FeedNameTemplate:                   "${accountid}-${component}-${format}-${schema}",
		FeedNameGenerationMandatoryHeaders: []string{"AccountId", "Component", "Format", "Schema"},
		MaxRequestSize:                     64 * units.GiB,
		MaxEventSize:                       units.MiB,
		MaxMetaSize:                        units.MiB,
		MaxMetaEntries:                     1000,
		MaxZipEntries:                      400_000,
		MaxZipDirectorySize:                64 * units.MiB,
		MaxZstdWindow:                      32 * units.MiB,
		BodyIdleTimeout:                    units.Duration(time.Minute),
		MaxUnprovenSize:                    4 * units.GiB,
		UnprovenBodyTimeout:                units.Duration(5 * time.Minute),
		Log:                                DefaultLogConfig(),
	}
}

// Validate names each setting that is wrong.
func (c Config) Validate() error { return errors.Join(c.Auth.Validate(), c.validateOwn()) }

// validateOwn leaves out the gate's settings, which it checks against the schemes that it was given.
func (c Config) validateOwn() error {
	errs := []error{
		c.Log.Validate(),
		within("maxRequestSize", c.MaxRequestSize, 1, 1024*units.TiB),
		within("maxEventSize", c.MaxEventSize, 1, 16*units.MiB),
		within("maxMetaSize", c.MaxMetaSize, 1, 16*units.MiB),
		within("maxMetaEntries", c.MaxMetaEntries, 16, 10_000),
		within("maxZipEntries", c.MaxZipEntries, 1, 10_000_000),
		within("maxZipDirectorySize", c.MaxZipDirectorySize, units.KiB, units.GiB),
		within("maxZstdWindow", c.MaxZstdWindow, units.KiB, 2*units.GiB),
		within("maxUnprovenSize", c.MaxUnprovenSize, units.MiB, 1024*units.TiB),
		within("unprovenBodyTimeout", c.UnprovenBodyTimeout, units.Duration(10*time.Millisecond), units.Duration(24*time.Hour)),
		within("bodyIdleTimeout", c.BodyIdleTimeout, units.Duration(10*time.Millisecond), units.Duration(24*time.Hour)),
	}
	if slices.ContainsFunc(c.TrustedForwarders, func(name string) bool { return strings.TrimSpace(name) == "" }) {
		errs = append(errs, errors.New("receive.trustedForwarders has an empty name: remove it"))
	}
	if c.FeedNameGenerationEnabled {
		if _, err := parseFeedTemplate(c.FeedNameTemplate); err != nil {
			errs = append(errs, fmt.Errorf("receive.feedNameTemplate: %w", err))
		}
	}
	return errors.Join(errs...)
}

func within[T ~int | ~int64](setting string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("receive.%s is %v: it must be from %v to %v", setting, value, least, most)
	}
	return nil
}

func (c Config) limits() payload.Limits {
	return payload.Limits{
		Size: c.MaxRequestSize, MetaSize: c.MaxMetaSize, ZipEntries: c.MaxZipEntries,
		ZipDirectory: c.MaxZipDirectorySize, ZstdWindow: c.MaxZstdWindow,
	}
}
