package node

import (
	"time"

	"feedgate/admin"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/receive"
)

// adminGrace is short because an operator's call can be repeated.
const adminGrace = units.Duration(time.Second)

type operators struct{}

// observer returns what is told of each request.
func (n *node) observer() func(receive.Outcome) { return n.receiveLog.Record }

func (n *node) openAdmin() error {
	api := admin.New(admin.Options{
		Cluster: n.cluster, Store: n.store, Directory: n.directory, Forwarder: n.forwarder, Intake: &n.intake,
		Keys: n.keys, Logger: n.logger,
	})
	server := httpserver.DefaultConfig()
	server.ShutdownGrace = adminGrace
	return n.listen("--admin-listen", n.config.AdminListen, server, api)
}
