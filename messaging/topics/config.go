package topics

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"feedgate/internal/units"
)

// Config is the engine's part of the messaging section.
type Config struct {
	Enabled         bool           `yaml:"enabled" help:"Turns on topics, and the ARGO, DSH, MQTT and STOMP routes. Set it on every node."`
	RouteListen     string         `yaml:"routeListen" help:"The address on which the nodes of a cluster replicate topics (TCP)."`
	URL             string         `yaml:"url" secret:"true" help:"An external NATS cluster to use in place of the embedded one: URLs, separated by commas."`
	CredentialsFile string         `yaml:"credentialsFile" path:"file" help:"A NATS credentials file for url."`
	CAFile          string         `yaml:"caFile" path:"file" help:"The certificate authorities to trust for url, in place of the system's."`
	Replicas        int            `yaml:"replicas" help:"Copies of each topic in the cluster at url. The embedded one keeps three, or one on a single node."`
	MaxAge          units.Duration `yaml:"maxAge" help:"How long a message is kept. 0 is for ever."`
	MaxTopicSize    units.Size     `yaml:"maxTopicSize" help:"Most that one topic keeps. Past it, the oldest messages go, read or not."`
	MaxRetainedSize units.Size     `yaml:"maxRetainedSize" help:"Most that one topic keeps in retained values. Past it, new ones are refused."`
	MaxSize         units.Size     `yaml:"maxSize" help:"Most that all topics keep on one node. Past it, publishers get 503."`
	MinFreeSpace    units.Size     `yaml:"minFreeSpace" help:"Free disk space that topics leave to the spool, on top of spool.minFreeSpace. Below it, publishers get 503."`
	MaxMessageSize  units.Size     `yaml:"maxMessageSize" help:"Most data in one message, up to 7MiB."`
	MaxTopics       int            `yaml:"maxTopics" help:"Most topics in the cluster."`
}

// DefaultConfig has messaging off.
func DefaultConfig() Config {
	return Config{
		RouteListen: "127.0.0.1:8094", Replicas: 3, MaxAge: units.Duration(7 * 24 * time.Hour),
		MaxTopicSize: units.GiB, MaxRetainedSize: 64 * units.MiB, MaxSize: 10 * units.GiB, MinFreeSpace: units.GiB,
		MaxMessageSize: 1536 * units.KiB, MaxTopics: 256,
	}
}

// On reports whether there are topics. Naming an external cluster is enough.
func (c Config) On() bool { return c.Enabled || c.URL != "" }

// Embedded reports whether the nodes keep the topics themselves.
func (c Config) Embedded() bool { return c.Enabled && c.URL == "" }

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	_, port, _ := net.SplitHostPort(c.RouteListen)
	number, err := strconv.ParseUint(port, 10, 16)
	switch largest := c.MaxMessageSize + maxEnvelope; {
	case err != nil || number == 0:
		return fmt.Errorf("messaging.routeListen %q must be a host and a port, such as 0.0.0.0:8094", c.RouteListen)
	case c.URL != "" && !areURLs(c.URL):
		return errors.New("messaging.url must be URLs such as nats://nats1:4222, separated by commas")
	case c.Replicas < 1 || c.Replicas > 5:
		return errors.New("messaging.replicas must be from 1 to 5")
	case c.MaxAge != 0 && c.MaxAge.Std() < time.Second:
		return errors.New("messaging.maxAge must be 0 or at least 1s")
	case c.MaxMessageSize < 1 || c.MaxMessageSize > 7*units.MiB:
		return errors.New("messaging.maxMessageSize must be from 1 byte to 7MiB")
	case c.MaxTopicSize < largest || c.MaxTopicSize > 1024*units.GiB:
		return fmt.Errorf("messaging.maxTopicSize must be from %s, which holds the largest message, to 1TiB", largest)
	case c.MaxRetainedSize < 1 || c.MaxRetainedSize > 1024*units.GiB:
		return errors.New("messaging.maxRetainedSize must be from 1 byte to 1TiB")
	case c.MaxSize < 1 || c.MinFreeSpace < 0:
		return errors.New("messaging.maxSize must be positive, and messaging.minFreeSpace must not be negative")
	case c.MaxTopics < 1 || c.MaxTopics > 10_000:
		return errors.New("messaging.maxTopics must be from 1 to 10000")
	}
	return nil
}

func areURLs(list string) bool {
	for text := range strings.SplitSeq(list, ",") {
		if u, err := url.Parse(strings.TrimSpace(text)); err != nil || u.Host == "" {
			return false
		}
	}
	return true
}
