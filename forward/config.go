package forward

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"feedgate/internal/units"
	"feedgate/store/topics"
)

// Config holds the delivery settings, which stand at the top level of the settings file.
type Config struct {
	Aggregator        AggregatorConfig `yaml:"aggregator" help:"How items are gathered into zips."`
	HTTPDestinations  []HTTPConfig     `yaml:"forwardHttpDestinations" help:"Stroom, Stroom-Proxy or feedgate servers, each of which gets all data."`
	FileDestinations  []FileConfig     `yaml:"forwardFileDestinations" help:"Directories, each of which gets all data."`
	TopicDestinations []TopicConfig    `yaml:"forwardTopicDestinations" help:"Topics, each of which gets the items of one feed."`
	// Topics is the engine for TopicDestinations. Without it their data waits.
	Topics *topics.Engine `yaml:"-"`
}

// AggregatorConfig says when an aggregate is complete: at whichever limit it reaches first.
type AggregatorConfig struct {
	Frequency units.Duration `yaml:"aggregationFrequency" help:"Longest that an item waits for others of its feed and type."`
	MaxItems  int            `yaml:"maxItemsPerAggregate" help:"Most items in one aggregate."`
	MaxBytes  units.Size     `yaml:"maxUncompressedByteSize" help:"Most uncompressed bytes in one aggregate. A larger item travels alone."`
}

// HTTPConfig is a destination that takes aggregates by POST. A time that is zero takes its default.
type HTTPConfig struct {
	Name            string         `yaml:"name" help:"Names the destination in status, logs and metrics."`
	URL             string         `yaml:"forwardUrl" help:"Where to POST, such as https://stroom.example/stroom/datafeed."`
	APIKey          string         `yaml:"apiKey" secret:"true" help:"Sent as a bearer token."`
	TLSCert         string         `yaml:"tlsCert" help:"PEM file of a client certificate. It is read for each new connection."`
	TLSKey          string         `yaml:"tlsKey" help:"PEM file of the client certificate's key."`
	TLSCA           string         `yaml:"tlsCa" help:"PEM file of the authorities to trust in place of the system's."`
	ExtraHeaders    []string       `yaml:"forwardHeadersAdditionalAllowSet" help:"Meta entries to send as headers, besides the standard ones."`
	ConnectTimeout  units.Duration `yaml:"connectTimeout" help:"Longest wait for a connection, and again for its TLS handshake (default 10s)."`
	IdleTimeout     units.Duration `yaml:"idleTimeout" help:"Longest that an upload may make no progress (default 1m)."`
	ResponseTimeout units.Duration `yaml:"responseTimeout" help:"Longest wait for the reply once an aggregate is sent (default 5m)."`
	MaxRetryDelay   units.Duration `yaml:"maxRetryDelay" help:"Longest wait between tries, unless Retry-After asks for more (default 1m)."`
}

// FileConfig is a destination that takes aggregates as files.
type FileConfig struct {
	Name            string `yaml:"name" help:"Names the destination in status, logs and metrics."`
	Path            string `yaml:"path" help:"The directory, which several nodes may share."`
	SubPathTemplate string `yaml:"subPathTemplate" help:"Subdirectory for each file, from ${feed}, ${type}, ${node}, ${year}, ${month}, ${day}, ${hour}, ${minute} and ${second}."`
}

const maxItemsPerAggregate = 100_000

// DefaultConfig has no destination.
func DefaultConfig() Config {
	return Config{Aggregator: AggregatorConfig{Frequency: units.Duration(10 * time.Second), MaxItems: 1000, MaxBytes: units.GiB}}
}

// Validate returns an error that names each setting which cannot work. It reads no files.
func (c Config) Validate() error {
	errs := []error{c.Aggregator.validate()}
	names := map[string]bool{}
	check := func(list string, i int, name string, err error) {
		switch {
		case strings.TrimSpace(name) == "" || strings.ContainsFunc(name, unicode.IsControl):
			err = errors.New("name must be set, on one line")
		case names[name]:
			err = fmt.Errorf("name %q is used twice: give each destination its own", name)
		}
		if names[name] = true; err != nil {
			errs = append(errs, fmt.Errorf("%s[%d].%w", list, i, err))
		}
	}
	for i, d := range c.HTTPDestinations {
		check("forwardHttpDestinations", i, d.Name, d.validate())
	}
	for i, d := range c.FileDestinations {
		check("forwardFileDestinations", i, d.Name, d.validate())
	}
	for i, d := range c.TopicDestinations {
		check("forwardTopicDestinations", i, d.Name, d.validate())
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
	return nil
}

// validate never repeats the URL or the key, which may be secret.
func (c HTTPConfig) validate() error {
	u, err := url.Parse(c.URL)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https"):
		return errors.New("forwardUrl must be an http or https URL, such as https://stroom.example/stroom/datafeed")
	case u.User != nil:
		return errors.New("forwardUrl must not hold a user or password: use apiKey or tlsCert")
	case !httpguts.ValidHeaderFieldValue(strings.TrimSpace(c.APIKey)):
		return errors.New("apiKey must be one line of text")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("tlsCert and tlsKey must be set together")
	case u.Scheme == "http" && c.TLSCert+c.TLSCA != "":
		return errors.New("forwardUrl must begin with https when tlsCert or tlsCa is set")
	}
	for _, name := range c.ExtraHeaders {
		reserved := slices.ContainsFunc(reservedHeaders, func(r string) bool { return strings.EqualFold(r, name) })
		if reserved || !httpguts.ValidHeaderFieldName(name) {
			return fmt.Errorf("forwardHeadersAdditionalAllowSet: %q cannot be taken from a sender's meta: remove it", name)
		}
	}
	return nil
}

func (c FileConfig) validate() error {
	if c.Path == "" {
		return errors.New("path must name a directory")
	}
	return checkTemplate(c.SubPathTemplate)
}
