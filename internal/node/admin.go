package node

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/admin"
	"feedgate/admin/activity"
	"feedgate/admin/expiry"
	"feedgate/admin/explain"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/receive"
	"feedgate/receive/auth"
)

// adminGrace is short because an operator's call can be repeated.
const adminGrace = units.Duration(time.Second)

// observer returns what is told of each request.
func (n *node) observer() func(receive.Outcome) {
	recorder, log := activity.NewRecorder(), n.receiveLog
	n.activity = recorder
	return func(o receive.Outcome) {
		recorder.Observe(&o)
		log.Record(o)
	}
}

func (n *node) openAdmin() error {
	c := n.config
	lastUse, err := activity.OpenLastUse(c.Data().LastUse(), n.activity, n.store, n.logger)
	if err != nil {
		return err
	}
	n.parts.add("last use", lastUse.Run)
	if after := c.Admin.RemoveExpiredFilesAfter.Std(); after > 0 {
		n.parts.add(expiry.By, expiry.Cleaner{Cluster: n.cluster, Store: n.store, Identity: c.Identity(), After: after, Logger: n.logger}.Run)
	}
	explainer, err := explain.New(explain.Options{
		Gate: n.gate, GateOptions: auth.Options{Config: c.Receive.Auth, View: n.schemes.view, Pool: n.pool}, Authorizer: n.schemes.authorizer,
		Signs: n.signsWith, LogIn: n.logIn,
	})
	if err != nil {
		return err
	}
	api := admin.New(admin.Options{
		Cluster: n.cluster, Store: n.store, Identity: c.Identity(), Directory: n.directory, Spool: n.spool, Forwarder: n.forwarder,
		Gate: n.gate, ReceiveLog: n.receiveLog, Intake: &n.intake, Activity: n.activity, LastUse: lastUse,
		View: n.schemes.view, SpoolFloor: int64(c.Spool.MinFreeSpace), Topics: n.messaging.engine, OAuth: n.schemes.oauth,
		Explainer: explainer, Warnings: n.warnings, Devices: n.devices.connections,
		Keys: n.keys, Users: n.adminUser, Console: n.console(), Logger: n.logger,
	})
	server := httpserver.DefaultConfig()
	server.TLSCert, server.TLSKey, server.ShutdownGrace = c.Admin.TLSCert, c.Admin.TLSKey, adminGrace
	return n.listen("--admin-listen", c.AdminListen, server, api)
}

func (n *node) warnings() []string { return slices.Concat(n.schemeWarnings(), n.messaging.warnings()) }

// signsWith reports whether API_KEY or SESSION is in use.
func (n *node) signsWith(scheme string) bool {
	return n.config.Receive.Auth.Enabled(scheme) && (scheme != auth.SchemeSession || n.config.Schemes.Security.APIKeys.Sessions.Enabled)
}

// adminUser proves a user by a password or a JWT. Any other token is a wrong admin token, and is refused as one.
func (n *node) adminUser(r *http.Request) (*auth.Principal, error) {
	name, secret, basic := r.BasicAuth()
	token := (&auth.Request{HTTP: r}).Bearer()
	if !basic && strings.Count(token, ".") != 2 {
		return nil, nil
	}
	if err := n.cluster.Ready(); err != nil { // the user may have been revoked
		return nil, fmt.Errorf("only the admin token works for now: %w", err)
	}
	if basic {
		return n.logIn(r, name, secret)
	}
	return n.schemes.bearer.Verify(r.Context(), token)
}

// logIn checks the password of a user who can have authorities.
func (n *node) logIn(r *http.Request, name, secret string) (*auth.Principal, error) {
	if n.schemes.oauth == nil {
		return nil, auth.BadToken("users' passwords are off, with the built-in OAuth2 server; send a bearer token")
	}
	return n.schemes.oauth.Prove(r.Context(), n.gate.Client(r), name, secret)
}
