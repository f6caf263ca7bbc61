package dsh

import (
	"errors"
	"math"
	"slices"
	"strings"

	"feedgate/internal/units"
)

// Config is DSH's part of the messaging section.
type Config struct {
	PublishRate float64    `yaml:"dshPublishRate" help:"Publishes per second for each DSH client, over MQTT and HTTP. More are slowed down. 0 is no limit."`
	MaxPayload  units.Size `yaml:"dshMaxPayloadSize" help:"Most data in one publish by a DSH client. maxMessageSize applies too."`
	APIEndpoint string     `yaml:"dshApiEndpoint" help:"The host, with any port, that REST tokens name for the next call. By default the one that was asked."`
	MQTTHost    string     `yaml:"dshMqttHost" help:"The broker's host that MQTT tokens name. By default the one that was asked."`
	MQTTPorts   []int      `yaml:"dshMqttPorts" help:"The ports for MQTT that MQTT tokens name. By default that of mqttListen."`
	SocketPorts []int      `yaml:"dshWebSocketPorts" help:"The ports for MQTT over WebSocket that MQTT tokens name. By default the one that was asked."`
}

// DefaultConfig has DSH's own limits.
func DefaultConfig() Config { return Config{PublishRate: 10, MaxPayload: 128 * units.KiB} }

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	switch {
	case !(c.PublishRate >= 0 && c.PublishRate <= 1e6):
		return errors.New("messaging.dshPublishRate must be from 0, for no limit, to 1000000")
	case c.MaxPayload < 1 || c.MaxPayload > 7*units.MiB:
		return errors.New("messaging.dshMaxPayloadSize must be from 1 byte to 7MiB")
	case strings.Contains(c.MQTTHost, "/") || strings.Count(c.MQTTHost, ":") == 1:
		return errors.New("messaging.dshMqttHost must be a host without a scheme or a port; the port goes in dshMqttPorts")
	case slices.ContainsFunc(slices.Concat(c.MQTTPorts, c.SocketPorts), func(port int) bool { return port < 1 || port > math.MaxUint16 }):
		return errors.New("messaging.dshMqttPorts and messaging.dshWebSocketPorts must be ports from 1 to 65535")
	}
	return nil
}
