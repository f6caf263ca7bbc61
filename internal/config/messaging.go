package config

import (
	"errors"

	"feedgate/store/topics"
)

// Messaging is the messaging section.
type Messaging struct {
	Topics  topics.Config `yaml:",inline"`
	Devices Devices       `yaml:",inline"`
}

func defaultMessaging() Messaging {
	return Messaging{Topics: topics.DefaultConfig(), Devices: defaultDevices()}
}

func (c Config) validateMessaging() error {
	return errors.Join(c.Messaging.Topics.Validate(), c.validateDevices())
}
