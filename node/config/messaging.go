package config

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"feedgate/forward"
	"feedgate/messaging/argo"
	"feedgate/messaging/topicfeed"
	"feedgate/messaging/topics"
)

// Messaging is the messaging section.
type Messaging struct {
	Topics     topics.Config      `yaml:",inline"`
	Argo       argo.Config        `yaml:",inline"`
	TopicFeeds []topicfeed.Config `yaml:"topicFeeds" help:"Topics whose messages are fed into the spool, and so reach the destinations."`
	Devices    Devices            `yaml:",inline"`
}

func defaultMessaging() Messaging {
	return Messaging{Topics: topics.DefaultConfig(), Argo: argo.DefaultConfig(), Devices: defaultDevices()}
}

func (c Config) validateMessaging() error {
	m := c.Messaging
	faults := []error{m.Topics.Validate(), c.validateDevices()}
	if !m.Topics.On() && len(m.TopicFeeds)+len(c.TopicDestinations) > 0 {
		faults = append(faults, errors.New("messaging.topicFeeds and forwardTopicDestinations need messaging.enabled: true"))
	}
	if m.Topics.Embedded() && isLoopback(m.Topics.RouteListen) && !isLoopback(c.RaftListen) && len(c.Join) > 0 {
		faults = append(faults, errors.New("messaging.routeListen is on loopback, where the other nodes cannot reach it; use 0.0.0.0:8094"))
	}
	for i, feed := range m.TopicFeeds {
		err := feed.Validate()
		if slices.ContainsFunc(m.TopicFeeds[:i], func(o topicfeed.Config) bool { return o.Topic == feed.Topic && strings.EqualFold(o.Feed, feed.Feed) }) {
			err = errors.New("topic goes to that feed twice; keep one entry")
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("messaging.topicFeeds[%d].%w", i+1, err))
		}
	}
	return errors.Join(faults...)
}

func (c Config) topicDestinations() (all []forward.OtherDestination) {
	for i, d := range c.TopicDestinations {
		all = append(all, forward.OtherDestination{List: "forwardTopicDestinations", Index: i, Name: d.Name, Enabled: d.Enabled, Fault: d.Validate()})
	}
	return all
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
