package node

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"feedgate/forward"
	"feedgate/internal/buildinfo"
	"feedgate/internal/meta"
	"feedgate/receive/argo"
	"feedgate/receive/auth"
	"feedgate/receive/topicfeed"
	"feedgate/store/topics"
)

type messaging struct {
	// engine is never nil after openMessaging. With messaging off it answers topics.ErrOff.
	engine  *topics.Engine
	feeders []*topicfeed.Feeder
}

// messagingTags are what the other nodes need to know to reach this one's topics.
func (n *node) messagingTags() map[string]string {
	return n.config.Messaging.Topics.Tags(n.config.AdvertiseHost)
}

// openMessaging opens the topics and adds the ARGO routes.
func (n *node) openMessaging() error {
	c := n.config
	n.messaging.engine = topics.New(topics.Options{
		Config: c.Messaging.Topics, Dir: c.Data().Topics(), Cluster: n.cluster, Store: n.store, Keys: n.keys,
		SpoolFloor: int64(c.Spool.MinFreeSpace), Logger: n.logger,
	})
	n.parts.add("messaging", n.messaging.engine.Run)

	n.extra = append(n.extra, auth.Scheme{Name: auth.SchemeArgoToken, Authenticator: argo.Authenticator{View: n.store.View}})
	n.routes[argo.Prefix] = argo.New(argo.Options{
		Config: c.Messaging.Argo, Engine: n.messaging.engine, View: n.store.View, Authorizer: n.schemes.authorizer,
		Ready: n.cluster.Ready, Client: func(r *http.Request) netip.Addr { return n.gate.Client(r) }, Version: buildinfo.Version(),
	})

	authorize := n.authorize
	n.authorize = func(p *auth.Principal, item meta.Map) error {
		if p.Scheme == topicfeed.Scheme { // the settings chose the feed, and the sender was allowed to publish
			return nil
		}
		return authorize(p, item)
	}
	return nil
}

// destinations returns where received data goes.
func (n *node) destinations() forward.Config {
	destinations := n.config.Destinations()
	destinations.Topics = n.messaging.engine
	return destinations
}

// connectMessaging starts what needs the receiver.
func (n *node) connectMessaging() error {
	for _, c := range n.config.Messaging.TopicFeeds {
		feeder := topicfeed.New(c, n.messaging.engine, n.receiver, n.logger)
		n.messaging.feeders = append(n.messaging.feeders, feeder)
		n.parts.add("topic "+c.Topic+" to feed "+c.Feed, feeder.Run)
	}
	return nil
}

// warnings lists what is amiss with messaging that works. The admin API itself reports messaging that does not.
func (m *messaging) warnings() []string {
	status := m.engine.Status()
	if status.State != "ready" {
		return nil
	}
	found := status.Problems
	for _, feeder := range m.feeders {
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
