package receive

import (
	"slices"
	"time"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/receive/internal/payload"
	"feedgate/receive/receiptcheck"
)

// settings is a Config, ready for use. A request keeps those that it began with.
type settings struct {
	config  Config
	limits  payload.Limits
	keys    *keyRules
	stamper *stamper
	checker *receiptcheck.Checker // nil if all is received
}

// Configure applies valid settings to the requests that begin from now on. checker may be nil. The receive log and
// maxUnprovenSize keep the settings that they began with.
func (rc *Receiver) Configure(c Config, checker *receiptcheck.Checker) error {
	if err := c.validateOwn(); err != nil {
		return err
	}
	stamper, err := newStamper(c, rc.options.NodeName)
	if err != nil {
		return err
	}
	if stamper.cluster = rc.options.Cluster; stamper.cluster == nil {
		stamper.cluster = func() string { return "" }
	}
	if checker != nil && checker.Config.Mode == receiptcheck.ReceiveAll {
		checker = nil
	}
	rc.settings.Store(&settings{c, c.limits(), newKeyRules(c), stamper, checker})
	return nil
}

// IsForwarder reports whether receive.trustedForwarders names a user.
func (rc *Receiver) IsForwarder(user string) bool {
	return slices.Contains(rc.settings.Load().config.TrustedForwarders, user)
}

// Preview returns the meta that an item would get, or why it would be refused. It stores and counts nothing. The
// RemoteAddress of claims is taken for the sender's address.
func (rc *Receiver) Preview(p *auth.Principal, certificate *auth.Certificate, claims meta.Map) (item meta.Map, err error) {
	s, now := rc.settings.Load(), time.Now()
	if err := s.keys.admitAll(&item, claims); err != nil {
		return item, err
	}
	id := new(receiptClock).appendNext(nil, now, rc.options.NodeName)
	err = s.stamper.stamp(&item, &arrival{principal: p, certificate: certificate, address: claims.Get(addressKey), receiptID: string(id), time: now.UTC().Format(timeLayout)})
	return item, err
}
