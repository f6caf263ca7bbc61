package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"

	"feedgate/internal/httpserver"
	"feedgate/internal/relay"
	"feedgate/messaging/dsh"
	"feedgate/messaging/live"
	"feedgate/messaging/memory"
	"feedgate/messaging/mqtt"
	"feedgate/messaging/stomp"
	"feedgate/messaging/topics"
)

// openDevices serves DSH, MQTT and STOMP. With messaging off it opens no port, and their routes say how to turn it on.
func (b *builder) openDevices(state replicated, senders *authentication, door *admission, engine *topics.Engine, pool *memory.Pool,
) (*live.Set, routes, error) {
	c, client := b.config.Messaging.Devices, senders.proxies.Client
	// WebSockets share the senders' listener, and must not crowd out /datafeed.
	c.Connections.MaxWebSockets = min(c.Connections.MaxWebSockets, b.config.Server.MaxConnections/2)
	connections := live.New(live.Options{
		Config: c.Connections, Engine: engine, View: state.store.View, Ready: door.open, Current: state.cluster.Ready,
		Proven: pool, Unproven: memory.NewPool(b.budget.Unproven), Logger: b.logger,
	})

	_, port, _ := net.SplitHostPort(c.MQTTListen)
	number, _ := net.LookupPort("tcp", port) // 0 if there is none
	service := dsh.New(dsh.Options{
		Config: c.DSH, Store: state.store, Engine: engine, Ready: door.open, Client: client, Memory: pool, ListenPort: number, Logger: b.logger,
	})
	broker := mqtt.New(mqtt.Options{Devices: service, Connections: connections, Cluster: state.cluster, Client: client})
	served := routes{"/mqtt": broker}
	maps.Copy(served, service.Routes())
	maps.Copy(served, stomp.New(stomp.Options{
		Engine: engine, Connections: connections, Credentials: senders.timebase, Client: client,
		Authorizer: senders.authorizer, Enforced: b.config.Receive.Authorization.Enforced(),
	}).Routes())
	if !b.config.Messaging.Topics.On() {
		return connections, served, nil
	}
	b.parts.add("device connections", connections.Run)
	b.parts.add("MQTT client ids", broker.Run)
	relays := senders.listenerSettings().RelayPolicy(b.logger)
	if err := b.listenMQTT("messaging.mqttListen", c.MQTTListen, b.config.Server.TLSCert != "", relays, broker); err != nil {
		return nil, nil, err
	}
	return connections, served, b.listenMQTT("messaging.mqttPlainListen", c.MQTTPlainListen, false, relays, broker)
}

func (b *builder) listenMQTT(setting, address string, withTLS bool, relays *relay.Policy, broker *mqtt.Server) (err error) {
	if address == "" {
		return nil
	}
	var secure *tls.Config
	if withTLS {
		if secure, err = httpserver.ListenerTLS(b.config.Server, b.logger); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%s: %w", setting, err)
	}
	b.parts.onClose(func() error { _ = listener.Close(); return nil }) // Listen closes it, if it gets to run
	b.parts.add(setting, func(ctx context.Context) error { return broker.Listen(ctx, relays.Listener(listener), secure) })
	return nil
}
