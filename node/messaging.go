package node

import (
	"fmt"
	"slices"

	"feedgate/auth"
	"feedgate/cluster/secret"
	"feedgate/forward/destination"
	"feedgate/internal/buildinfo"
	"feedgate/messaging/argo"
	"feedgate/messaging/feedtopic"
	"feedgate/messaging/live"
	"feedgate/messaging/memory"
	"feedgate/messaging/topicfeed"
	"feedgate/messaging/topics"
	"feedgate/node/config"
	"feedgate/receive"
)

// messaging is the topics and the protocols that use them. With messaging off, each part answers that it is.
type messaging struct {
	engine       *topics.Engine
	connections  *live.Set // of MQTT and STOMP
	routes       routes
	roleWarnings func() []string
}

// messagingSchemes are the credentials of messaging's protocols that also open /datafeed.
func messagingSchemes(state replicated) []auth.Scheme {
	return []auth.Scheme{{Name: auth.SchemeArgoToken, Authenticator: argo.Authenticator{View: state.store.View}}}
}

func (b *builder) openMessaging(keys *secret.Keys, state replicated, senders *authentication, door *admission) (m messaging, err error) {
	c := b.config
	m.engine = topics.New(topics.Options{
		Config: c.Messaging.Topics, Dir: c.Data().Topics(), Cluster: state.cluster, Store: state.store, Keys: keys,
		SpoolFloor: int64(c.Spool.MinFreeSpace), Logger: b.logger,
	})
	b.parts.add("messaging", m.engine.Run)
	pool := memory.NewPool(b.budget.Proven)
	m.roleWarnings = func() []string { return c.Messaging.Argo.Warnings(state.store.View()) }
	if m.connections, m.routes, err = b.openDevices(state, senders, door, m.engine, pool); err != nil {
		return m, err
	}
	m.routes[argo.Prefix] = argo.New(argo.Options{
		Config: c.Messaging.Argo, Engine: m.engine, View: state.store.View, Authorizer: senders.authorizer,
		Ready: state.cluster.Ready, Client: senders.proxies.Client, Memory: pool, Version: buildinfo.Version(),
	})
	return m, nil
}

func (m messaging) destinations(c config.Config) (targets []destination.Target) {
	for _, d := range c.TopicDestinations {
		if !d.Enabled.Off {
			targets = append(targets, feedtopic.New(d, m.engine))
		}
	}
	return targets
}

func (b *builder) openTopicFeeds(engine *topics.Engine, receiver *receive.Receiver) (feeders []*topicfeed.Feeder) {
	for _, c := range b.config.Messaging.TopicFeeds {
		feeder := topicfeed.New(c, engine, receiver, b.logger)
		feeders = append(feeders, feeder)
		b.parts.add("topic "+c.Topic+" to feed "+c.Feed, feeder.Run)
	}
	return feeders
}

// warnings lists what is amiss with messaging that works. The admin API itself reports messaging that does not.
func (m messaging) warnings(feeders []*topicfeed.Feeder) []string {
	status := m.engine.Status()
	if status.State != "ready" {
		return nil
	}
	found := append(status.Problems, m.roleWarnings()...)
	for _, feeder := range feeders {
		if problem := feeder.Problem(); problem != "" {
			found = append(found, problem)
		}
	}
	stats, _ := m.engine.Stats()
	short := slices.DeleteFunc(stats, func(s topics.Stats) bool { return s.Copies == 0 || s.Copies >= status.Replicas })
	if len(short) > 0 {
		found = append(found, fmt.Sprintf("%d topics lack a current copy, such as %s with %d of %d",
			len(short), short[0].Name, short[0].Copies, status.Replicas))
	}
	return found
}
