package config

// Messaging is the messaging section.
type Messaging struct {
	Devices Devices `yaml:",inline"`
}

func defaultMessaging() Messaging { return Messaging{Devices: defaultDevices()} }

func (c Config) validateMessaging() error { return c.validateDevices() }
