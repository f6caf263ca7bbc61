package config

// Devices is the part of the messaging section for DSH, MQTT and STOMP.
type Devices struct{}

func defaultDevices() Devices { return Devices{} }

func (c Config) validateDevices() error { return nil }
