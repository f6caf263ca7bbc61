package config

import (
	"errors"
	"fmt"
	"slices"

	"feedgate/forward"
	"feedgate/internal/outbound"
	"feedgate/receive/receiptcheck"
)

// Authentication is where Stroom-Proxy keeps its OpenID client.
type Authentication struct {
	OpenID outbound.OpenID `yaml:"openId" help:"How this node gets tokens for downstreamHost and its destinations."`
}

// Checks returns the receipt checks, with their defaults filled in.
func (c Config) Checks() receiptcheck.Config { return c.Receive.Checks.Settled(c.Downstream.On()) }

func (c Config) validateStroom() error {
	openID := c.Schemes.Security.Authentication.OpenID
	faults := []error{
		c.Downstream.Validate(), c.Receive.Checks.Validate(c.Downstream.On()), c.validateScanner(),
		c.Downstream.CheckURL("feedStatus.url", c.FeedStatus.URL), c.Downstream.CheckURL("receiptPolicy.receiveDataRulesUrl", c.ReceiptPolicy.URL),
	}
	need := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	err := openID.Validate()
	need(err == nil, "security.authentication.openId.%w", err)
	need(c.Downstream.Hostname != "" || c.FeedStatus.URL+c.ReceiptPolicy.URL == "", "feedStatus.url and receiptPolicy.receiveDataRulesUrl need downstreamHost.hostname")
	need(c.FeedStatus.Cache.Size >= 1 && c.FeedStatus.Cache.Size <= 1_000_000, "feedStatus.feedStatusCache.maximumSize must be from 1 to 1000000")
	need(c.ReceiptPolicy.SyncFrequency > 0, "receiptPolicy.syncFrequency must be above zero")
	for i, d := range c.Forward.HTTPDestinations {
		need(d.Enabled.Off || !d.AddToken || d.APIKey != "" || openID.On(),
			"forwardHttpDestinations[%d].addOpenIdAccessToken needs security.authentication.openId", i+1)
	}
	return errors.Join(faults...)
}

// validateScanner keeps the scanner from taking in, without end, what this node writes.
func (c Config) validateScanner() error {
	s := c.Scanner
	if !s.On() {
		return nil
	} else if s.Frequency <= 0 || slices.Contains(s.Dirs, "") {
		return errors.New("dirScanner.scanFrequency must be above zero, and dirScanner.dirs must have no empty name")
	}
	written := []string{s.Failures(), c.Data().Spool(), c.Data().Forward()}
	for _, d := range c.Destinations().FileDestinations {
		if !d.Enabled.Off {
			written = append(written, d.Path)
		}
	}
	for _, dir := range s.Dirs {
		if i := slices.IndexFunc(written, func(path string) bool { return forward.IsInside(path, dir) || forward.IsInside(dir, path) }); i >= 0 {
			return fmt.Errorf("dirScanner.dirs: %s overlaps %s, where this node writes zips; choose another directory", dir, written[i])
		}
	}
	return nil
}
