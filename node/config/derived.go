package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"feedgate/cluster/secret"
	"feedgate/forward"
	"feedgate/forward/destination"
	"feedgate/node/datadir"
	"feedgate/receive/receiptcheck"
	"feedgate/store/identity"
)

// outputName names the destination that --output-dir adds, and the default one.
const outputName = "output"

// Data returns the data directory.
func (c Config) Data() datadir.Dir { return datadir.Dir(c.DataDir) }

func (c Config) namesADestination() bool {
	return c.OutputDir != "" || len(c.Forward.FileDestinations)+len(c.Forward.HTTPDestinations) > 0
}

// Destinations returns the delivery settings with --output-dir added, or with the default if there is no destination.
func (c Config) Destinations() forward.Config {
	f, dir := c.Forward, c.OutputDir
	f.Node.DataDir = c.DataDir
	f.HTTPDestinations = slices.Clone(f.HTTPDestinations)
	for i := range f.HTTPDestinations {
		d := &f.HTTPDestinations[i]
		if d.URL = c.Downstream.Resolve(d.URL, "/datafeed"); d.LivenessURL != "" {
			d.LivenessURL = c.Downstream.Resolve(d.LivenessURL, "")
		}
	}
	if !c.namesADestination() {
		dir = c.Data().Received()
	}
	if dir != "" {
		f.FileDestinations = append(slices.Clone(f.FileDestinations), destination.FileConfig{Name: outputName, Path: dir})
	}
	return f
}

// Identity returns the settings that affect what an identity file means.
func (c Config) Identity() identity.Options {
	return identity.Options{OwnerMetaKey: c.Receive.Auth.DataFeedOwnerMetaKey}
}

// Keys reads the cluster's secret, which without --secret-file is the node's own.
func (c Config) Keys() (*secret.Keys, error) {
	inUse := c.SecretFile
	if inUse == "" {
		inUse = c.Data().Secret()
	}
	if c.AcceptSecretFile != "" {
		return secret.Load(inUse, c.AcceptSecretFile)
	}
	return secret.Load(inUse)
}

// Logger returns the node's logger. It sets level, through which the level can be changed later.
func (c Config) Logger(w io.Writer, level *slog.LevelVar) *slog.Logger {
	level.Set(c.Log.Level)
	options := &slog.HandlerOptions{Level: level}
	if strings.EqualFold(c.Log.Format, "json") {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// AuthenticationDigest sums up the settings that decide whether a sender is accepted, so that nodes can compare theirs.
func (c Config) AuthenticationDigest() string {
	a, sum := c.Receive.Auth, sha256.New()
	for _, list := range [][]string{a.EnabledAuthenticationTypes, a.AllowedCertificateProviders} {
		fmt.Fprintln(sum, slices.Sorted(slices.Values(strings.Fields(strings.ToLower(strings.Join(list, " "))))))
	}
	fmt.Fprintln(sum, a.AuthenticationRequired, a.RequireOwnerHeader, a.MaxKeysWithoutOwner,
		strings.ToLower(a.DataFeedOwnerMetaKey), strings.ToLower(a.DNHeader()),
		slices.Sorted(slices.Values(c.Receive.TrustedForwarders)))
	if len(a.TrustedProxies) > 0 { // or the sum would differ from the first release's
		fmt.Fprintln(sum, slices.Sorted(slices.Values(a.TrustedProxies)))
	}
	if checks := c.Checks(); a.X509CertificateHeader != "" || c.Downstream.On() || checks.Mode != receiptcheck.ReceiveAll {
		fmt.Fprintln(sum, strings.ToLower(a.X509CertificateHeader), c.Downstream.On(), checks)
	}
	c.digestSchemes(sum)
	return hex.EncodeToString(sum.Sum(nil)[:6])
}
