package node

import (
	"path/filepath"

	"feedgate/forward"
	"feedgate/store/topics"
)

type messaging struct {
	// engine is never nil after openMessaging. With messaging off it answers topics.ErrOff.
	engine *topics.Engine
}

// messagingTags are what the other nodes need to know to reach this one's topics.
func (n *node) messagingTags() map[string]string {
	return n.config.Messaging.Topics.Tags(n.config.AdvertiseHost)
}

// openMessaging opens the topics and adds the ARGO routes.
func (n *node) openMessaging() error {
	c := n.config
	n.messaging.engine = topics.New(topics.Options{
		Config: c.Messaging.Topics, Dir: filepath.Join(c.DataDir, "topics"), Cluster: n.cluster, Store: n.store, Keys: n.keys,
		SpoolFloor: int64(c.Spool.MinFreeSpace), Logger: n.logger,
	})
	n.parts.add("messaging", n.messaging.engine.Run)
	return nil
}

// destinations returns where received data goes.
func (n *node) destinations() forward.Config { return n.config.Destinations() }

// connectMessaging starts what needs the receiver.
func (n *node) connectMessaging() error { return nil }
