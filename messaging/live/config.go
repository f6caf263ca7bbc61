package live

import (
	"errors"
	"time"

	"feedgate/internal/units"
)

// Config holds the limits on MQTT and STOMP connections.
type Config struct {
	MaxMQTT          int            `yaml:"maxMqttConnections" help:"Open connections on a node's MQTT ports."`
	MaxWebSockets    int            `yaml:"maxWebSockets" help:"Open MQTT and STOMP WebSockets on a node. They never take more than half of maxConnections."`
	MaxSubscriptions int            `yaml:"maxSubscriptionsPerConnection" help:"Subscriptions of one MQTT or STOMP connection."`
	SubscriberBuffer units.Size     `yaml:"subscriberBufferSize" help:"Most that waits for one MQTT or STOMP subscription. Past it, the subscriber is disconnected."`
	ConnectTimeout   units.Duration `yaml:"connectTimeout" help:"Time that an MQTT or STOMP client has to send CONNECT."`
}

// DefaultConfig leaves room for /datafeed under the default maxConnections.
func DefaultConfig() Config {
	return Config{
		MaxMQTT: 10_000, MaxWebSockets: 2048, MaxSubscriptions: 64, SubscriberBuffer: 16 * units.MiB,
		ConnectTimeout: units.Duration(10 * time.Second),
	}
}

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	switch {
	case c.MaxMQTT < 1 || c.MaxWebSockets < 1:
		return errors.New("messaging.maxMqttConnections and messaging.maxWebSockets must be at least 1")
	case c.MaxSubscriptions < 1:
		return errors.New("messaging.maxSubscriptionsPerConnection must be at least 1")
	case c.SubscriberBuffer < 1 || c.SubscriberBuffer > units.GiB:
		return errors.New("messaging.subscriberBufferSize must be from 1 byte to 1GiB")
	case c.ConnectTimeout <= 0:
		return errors.New("messaging.connectTimeout must be above zero")
	}
	return nil
}
