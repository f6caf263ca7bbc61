package node

import "feedgate/forward"

type messaging struct{}

// messagingTags are what the other nodes need to know to reach this one's topics.
func (n *node) messagingTags() map[string]string { return nil }

// openMessaging opens the topics and adds the ARGO routes.
func (n *node) openMessaging() error { return nil }

// destinations returns where received data goes.
func (n *node) destinations() forward.Config { return n.config.Destinations() }

// connectMessaging starts what needs the receiver.
func (n *node) connectMessaging() error { return nil }
