package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"

	"feedgate/internal/httpserver"
	"feedgate/receive/dsh"
	"feedgate/receive/live"
	"feedgate/receive/mqtt"
	"feedgate/receive/stomp"
)

type devices struct {
	// connections is never nil after openDevices. Its Stats are the counts for metrics.
	connections *live.Set
}

// openDevices adds DSH, MQTT and STOMP. With messaging off it opens no port, and their routes say how to turn it on.
func (n *node) openDevices() error {
	c, engine, client := n.config.Messaging.Devices, n.messaging.engine, laterGate{n}.Client
	// WebSockets share the senders' listener, and must not crowd out /datafeed.
	c.Connections.MaxWebSockets = min(c.Connections.MaxWebSockets, n.config.Server.MaxConnections/2)
	connections := live.New(live.Options{Config: c.Connections, Engine: engine, View: n.store.View, Ready: n.intake.open, Logger: n.logger})
	n.devices.connections = connections

	_, port, _ := net.SplitHostPort(c.MQTTListen)
	number, _ := net.LookupPort("tcp", port) // 0 if there is none
	service := dsh.New(dsh.Options{
		Config: c.DSH, Store: n.store, Engine: engine, Ready: n.intake.open, Client: client, ListenPort: number, Logger: n.logger,
	})
	broker := mqtt.New(mqtt.Options{Devices: service, Connections: connections, Cluster: n.cluster, Client: client})
	n.routes["/mqtt"] = broker
	maps.Copy(n.routes, service.Routes())
	maps.Copy(n.routes, stomp.New(stomp.Options{
		Engine: engine, Connections: connections, Credentials: n.schemes.timebase, Client: client,
		Authorizer: n.schemes.authorizer, Enforced: n.config.Receive.Authorization.Enforced(),
	}).Routes())
	if !n.config.Messaging.Topics.On() {
		return nil
	}
	n.parts.add("device connections", connections.Run)
	n.parts.add("MQTT client ids", broker.Run)
	if err := n.listenMQTT("messaging.mqttListen", c.MQTTListen, n.config.Server.TLSCert != "", broker); err != nil {
		return err
	}
	return n.listenMQTT("messaging.mqttPlainListen", c.MQTTPlainListen, false, broker)
}

func (n *node) listenMQTT(setting, address string, withTLS bool, broker *mqtt.Server) (err error) {
	if address == "" {
		return nil
	}
	var secure *tls.Config
	if withTLS {
		if secure, err = httpserver.ListenerTLS(n.config.Server, n.logger); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%s: %w", setting, err)
	}
	n.parts.onClose(func() error { _ = listener.Close(); return nil }) // Listen closes it, if it gets to run
	n.parts.add(setting, func(ctx context.Context) error { return broker.Listen(ctx, listener, secure) })
	return nil
}
