// Package mqtt is DSH's subset of MQTT 3.1.1: an MQTT token as the password, QoS 0 and 1, retained values and clean
// sessions.
//
// A PUBACK means that the message is stored. MQTT 3.1.1 cannot refuse a publish, so any that is not stored closes the
// connection.
package mqtt

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"

	"feedgate/cluster"
	"feedgate/messaging/dsh"
	"feedgate/messaging/live"
)

// Protocol is this protocol's name in a message's sender, and in counts.
const Protocol = "MQTT"

// Options are what a Server needs.
type Options struct {
	Devices     *dsh.Service
	Connections *live.Set
	Cluster     *cluster.Node
	Client      func(*http.Request) netip.Addr
}

// Server speaks MQTT on any number of listeners, and on WebSockets as an http.Handler.
type Server struct {
	o       Options
	clients *roster
}

// New starts to answer the other nodes' calls.
func New(o Options) *Server { return &Server{o, newRoster(o.Cluster)} }

// Run settles client ids with nodes that were out of reach, until ctx ends.
func (s *Server) Run(ctx context.Context) error { return s.clients.run(ctx) }

// Listen serves l, under TLS if secure is not nil, until ctx ends.
func (s *Server) Listen(ctx context.Context, l net.Listener, secure *tls.Config) error {
	return s.o.Connections.Listen(ctx, l, secure, Protocol, s.newSession)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	upgrade := live.Upgrade{Protocol: Protocol, Subprotocols: []string{"mqtt", "mqttv3.1"}}
	s.o.Connections.ServeWebSocket(w, r, s.o.Client(r), upgrade, s.newSession)
}
