package config

import (
	"errors"

	"feedgate/messaging/dsh"
	"feedgate/messaging/live"
)

// Devices is the part of the messaging section for DSH, MQTT and STOMP.
type Devices struct {
	MQTTListen      string      `yaml:"mqttListen" help:"The address for MQTT, or empty for none. Like listen, it uses TLS if tlsCert is set."`
	MQTTPlainListen string      `yaml:"mqttPlainListen" help:"A second address for MQTT that never uses TLS. Tokens cross it in the clear."`
	DSH             dsh.Config  `yaml:",inline"`
	Connections     live.Config `yaml:",inline"`
}

func defaultDevices() Devices {
	return Devices{MQTTListen: "127.0.0.1:1883", DSH: dsh.DefaultConfig(), Connections: live.DefaultConfig()}
}

func (c Config) validateDevices() error {
	d := c.Messaging.Devices
	for _, address := range []string{d.MQTTListen, d.MQTTPlainListen} {
		if address != "" && !isAddress(address) {
			return errors.New("messaging.mqttListen and messaging.mqttPlainListen must each be empty, or a host and a port such as 0.0.0.0:1883")
		}
	}
	return errors.Join(d.DSH.Validate(), d.Connections.Validate())
}
