package forward

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"feedgate/forward/backlog"
	"feedgate/forward/destination"
	"feedgate/forward/receipts"
	"feedgate/internal/outbound"
	"feedgate/internal/units"
)

// Config holds the delivery settings, which stand at the top level of the settings file.
type Config struct {
	Aggregator       AggregatorConfig         `yaml:"aggregator" help:"How items are gathered into zips."`
	HTTPDestinations []destination.HTTPConfig `yaml:"forwardHttpDestinations" help:"Stroom, Stroom-Proxy or feedgate servers, each of which gets all data."`
	FileDestinations []destination.FileConfig `yaml:"forwardFileDestinations" help:"Directories, each of which gets all data."`
	Receipts         receipts.Config          `yaml:"receipts" help:"The records behind feedgate receipt."`
	Node             Node                     `yaml:"-"`
}

// Node is what delivery is told of the node that it runs in. Each field may be left out.
type Node struct {
	DataDir string                        // status says which destinations lie inside it
	Cluster func() string                 // returns the cluster's id
	Paused  func(destination string) bool // must be cheap; call Forwarder.Hurry after a pause has ended
	Journal *receipts.Journal
	Tokens  *outbound.Tokens
}

// AggregatorConfig says when an aggregate is complete: at whichever limit it reaches first.
type AggregatorConfig struct {
	Frequency units.Duration `yaml:"aggregationFrequency" help:"Longest that an item waits for others of its feed and type."`
	MaxItems  int            `yaml:"maxItemsPerAggregate" help:"Most items in one aggregate."`
	MaxBytes  units.Size     `yaml:"maxUncompressedByteSize" help:"Most uncompressed bytes in one aggregate. A larger item travels alone."`
	GroupBy   []string       `yaml:"groupBy" help:"More meta keys on which the items of an aggregate must agree. Their values are sent as headers."`
}

const maxItemsPerAggregate = 100_000

// DefaultConfig has no destination.
func DefaultConfig() Config {
	return Config{Aggregator: AggregatorConfig{Frequency: units.Duration(10 * time.Second), MaxItems: 1000, MaxBytes: units.GiB}, Receipts: receipts.DefaultConfig()}
}

// OtherDestination is a destination in settings that another package reads. All destinations share one set of names.
type OtherDestination struct {
	List    string // the setting that lists it
	Index   int
	Name    string
	Enabled destination.Switch
	Fault   error // what else is wrong with it, or nil
}

// Validate returns an error that names each setting which cannot work. It reads no files.
func (c Config) Validate(others ...OtherDestination) error {
	errs := []error{c.Aggregator.validate(), c.Receipts.Validate()}
	names := map[string]bool{}
	check := func(list string, i int, name string, enabled destination.Switch, err error) {
		switch {
		case enabled.Off:
			return
		case strings.TrimSpace(name) == "" || strings.ContainsFunc(name, unicode.IsControl):
			err = errors.New("name must be set, on one line")
		case names[name]:
			err = fmt.Errorf("name %q is used twice: give each destination its own", name)
		}
		if names[name] = true; err != nil {
			errs = append(errs, fmt.Errorf("%s[%d].%w", list, i+1, err))
		}
	}
	for i, d := range c.HTTPDestinations {
		check("forwardHttpDestinations", i, d.Name, d.Enabled, d.Validate())
	}
	for i, d := range c.FileDestinations {
		check("forwardFileDestinations", i, d.Name, d.Enabled, d.Validate())
	}
	for _, d := range others {
		check(d.List, d.Index, d.Name, d.Enabled, d.Fault)
	}
	return errors.Join(errs...)
}

func (c AggregatorConfig) validate() error {
	switch {
	case c.Frequency <= 0:
		return errors.New("aggregator.aggregationFrequency must be more than zero, such as 10s")
	case c.MaxItems < 1 || c.MaxItems > maxItemsPerAggregate:
		return fmt.Errorf("aggregator.maxItemsPerAggregate is %d: it must be from 1 to %d", c.MaxItems, maxItemsPerAggregate)
	case c.MaxBytes < 1:
		return errors.New("aggregator.maxUncompressedByteSize must be more than zero, such as 1G")
	}
	return destination.CheckHeaders("aggregator.groupBy", c.GroupBy)
}

func (c AggregatorConfig) limits() backlog.Limits {
	return backlog.Limits{Frequency: c.Frequency.Std(), MaxItems: int64(c.MaxItems), MaxBytes: int64(c.MaxBytes), GroupBy: c.GroupBy}
}
