package node

import (
	"context"
	"slices"
	"time"

	"feedgate/admin"
	"feedgate/admin/activity"
	"feedgate/admin/expiry"
	"feedgate/cluster/secret"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/messaging/topicfeed"
)

// adminGrace is short because an operator's call can be repeated.
const adminGrace = units.Duration(time.Second)

func (b *builder) openAdmin(keys *secret.Keys, state replicated, senders *authentication, asked *stroom, topics messaging, feeders []*topicfeed.Feeder,
	out delivery, in *intake, scannerProblems func() []string,
) error {
	c := b.config
	lastUse, err := activity.OpenLastUse(c.Data().LastUse(), in.activity, state.store, b.logger)
	if err != nil {
		return err
	}
	b.parts.add("last use", lastUse.Run)
	b.parts.add(expiry.By, expiry.New(expiry.Options{
		Cluster: state.cluster, Store: state.store, Identity: c.Identity(), After: c.Admin.RemoveExpiredFilesAfter.Std(),
		ClockFile: c.Data().Clock(), Now: time.Now, Logger: b.logger,
	}).Run)
	explainer, err := senders.explainer(asked, in)
	if err != nil {
		return err
	}
	settings := &reloader{
		read: b.options.Settings, level: b.level, logger: b.logger, inForce: c,
		state: state, senders: senders, asked: asked, topics: topics, out: out, in: in, explainer: explainer,
	}
	b.parts.add("reload", func(ctx context.Context) error { return settings.run(ctx, b.options.Reload) })
	api := admin.New(admin.Options{
		Cluster: state.cluster, Store: state.store, Identity: c.Identity(), Directory: state.directory,
		Spool: out.spool, SpoolFloor: int64(c.Spool.MinFreeSpace), Forwarder: out.forwarder, Copies: out.copies,
		Intake: in, ReceiveLog: in.log, Activity: in.activity, LastUse: lastUse,
		Usage: in.usage, QuietAfter: c.Admin.QuietFeedsAfter.Std(), Settings: settings,
		Gate: senders.gate, View: senders.view, OAuth: senders.oauth, Explainer: explainer,
		Topics: topics.engine, Devices: topics.connections,
		Warnings:        func() []string { return slices.Concat(senders.warnings(), topics.warnings(feeders)) },
		ReceiptProblems: func() []string { return append(asked.problems(), scannerProblems()...) },
		Keys:            keys, Users: senders.adminUser, Console: senders.console(b.logger), Logger: b.logger,
	})
	server := httpserver.DefaultConfig()
	server.HeaderTimeout, server.IdleTimeout = c.Server.HeaderTimeout, c.Server.IdleTimeout
	server.TLSCert, server.TLSKey, server.TLSKeyPassword, server.ShutdownGrace = c.Admin.TLSCert, c.Admin.TLSKey, c.Admin.TLSKeyPassword, adminGrace
	return b.listen("--admin-listen", c.AdminListen, server, api)
}
