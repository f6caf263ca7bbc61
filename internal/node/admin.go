package node

import (
	"fmt"
	"net/http"
	"path/filepath"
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

type operators struct {
	activity *activity.Recorder
}

// observer returns what is told of each request.
func (n *node) observer() func(receive.Outcome) {
	recorder, log := activity.NewRecorder(), n.receiveLog
	n.operators.activity = recorder
	return func(o receive.Outcome) {
		recorder.Observe(&o)
		log.Record(o)
	}
}

func (n *node) openAdmin() error {
	c := n.config
	lastUse, err := activity.OpenLastUse(filepath.Join(c.DataDir, "last-use.json"), n.operators.activity, n.store, n.logger)
	if err != nil {
		return err
	}
	n.parts.add("last use", lastUse.Run)
	if after := c.Admin.RemoveExpiredFilesAfter.Std(); after > 0 {
		n.parts.add(expiry.By, expiry.Cleaner{Cluster: n.cluster, Store: n.store, Identity: c.Identity(), After: after, Logger: n.logger}.Run)
	}
	explainer, err := explain.New(explain.Options{
		Gate: n.gate, GateOptions: auth.Options{Config: c.Receive.Auth, View: n.store.View, Pool: n.pool}, Authorizer: n.schemes.authorizer,
		Signs: c.Receive.Auth.Enabled,
	})
	if err != nil {
		return err
	}
	api := admin.New(admin.Options{
		OAuth: n.schemes.oauth,
		Cluster: n.cluster, Store: n.store, Identity: c.Identity(), Directory: n.directory, Spool: n.spool, Forwarder: n.forwarder,
		Gate: n.gate, ReceiveLog: n.receiveLog, Intake: &n.intake, Activity: n.operators.activity, LastUse: lastUse,
		View: n.store.View, SpoolFloor: int64(c.Spool.MinFreeSpace), Topics: n.messaging.engine,
		Explainer: explainer, Warnings: n.schemeWarnings, Keys: n.keys, Users: n.adminUser, Console: n.console(), Logger: n.logger,
	})
	server := httpserver.DefaultConfig()
	server.TLSCert, server.TLSKey, server.ShutdownGrace = c.Admin.TLSCert, c.Admin.TLSKey, adminGrace
	return n.listen("--admin-listen", c.AdminListen, server, api)
}

// adminUser shows the gate nothing of a request but its Authorization header.
func (n *node) adminUser(r *http.Request) (*auth.Principal, error) {
	bare := r.Clone(r.Context())
	bare.Header, bare.TLS, bare.URL.RawQuery = http.Header{"Authorization": r.Header["Authorization"]}, nil, ""
	if token := (&auth.Request{HTTP: bare}).Bearer(); !mayProveUser(token) {
		return nil, nil
	}
	if err := n.cluster.Ready(); err != nil { // the user may have been revoked
		return nil, fmt.Errorf("only the admin token works for now: %w", err)
	}
	user, _, err := n.gate.Authenticate(bare, "")
	if err != nil || user.Scheme == "" {
		return nil, err
	}
	return user, nil
}

// mayProveUser is true of a password and a JWT. Anything else is a wrong admin token, and is refused as one.
func mayProveUser(credential string) bool {
	scheme, _, _ := strings.Cut(credential, " ")
	return strings.EqualFold(scheme, "Basic") || strings.Count(credential, ".") == 2
}
