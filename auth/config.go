package auth

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"feedgate/auth/internal/certheader"
	"feedgate/auth/internal/peers"
	"feedgate/auth/slowhash"
	"feedgate/internal/units"
	"feedgate/store/identity"
)

// Entries of receive.enabledAuthenticationTypes.
const (
	SchemeDataFeedKey         = "DATA_FEED_KEY"
	SchemeCertificateIdentity = "CERTIFICATE_IDENTITY"
	SchemeToken               = "TOKEN"
	SchemeCertificate         = "CERTIFICATE"
	SchemeBasic               = "BASIC"
	SchemeJWT                 = "JWT"
	SchemeAPIKey              = "API_KEY"
	SchemeSession             = "SESSION"
	SchemeOAuth2              = "OAUTH2"
	SchemeArgoToken           = "ARGO_TOKEN"
)

// StroomKeyPrefix begins Stroom's own API keys, and StroomUserPrefix the names of their users in permissions.
const (
	StroomKeyPrefix  = "sak_"
	StroomUserPrefix = "stroom:"
)

// schemeNames lists what the settings may enable.
func schemeNames() []string { return append(defaultSchemes(), SchemeCertificate) }

// defaultSchemes accept nobody until a file or a setting names someone.
func defaultSchemes() []string {
	return []string{
		SchemeDataFeedKey, SchemeCertificateIdentity, SchemeToken, SchemeBasic, SchemeJWT, SchemeAPIKey, SchemeSession,
		SchemeOAuth2, SchemeArgoToken,
	}
}

// Config is the part of the receive settings that decides who a sender is.
type Config struct {
	AuthenticationRequired      bool           `yaml:"authenticationRequired" help:"Refuse requests that bring no credential. A wrong credential is refused either way."`
	EnabledAuthenticationTypes  []string       `yaml:"enabledAuthenticationTypes" help:"The ways a sender may prove who it is. CERTIFICATE accepts any verified certificate, with or without an identity."`
	DataFeedOwnerMetaKey        string         `yaml:"dataFeedOwnerMetaKey" help:"The meta key, and header, that names an identity's owner. Use the same on every node."`
	RequireOwnerHeader          bool           `yaml:"requireOwnerHeader" help:"Accept a key or a certificate identity only with an owner header that matches it, as Stroom does."`
	X509CertificateDnHeader     string         `yaml:"x509CertificateDnHeader" default:"X-SSL-CLIENT-S-DN" help:"The header in which a trusted proxy passes the subject of the client's certificate. Once x509CertificateHeader is set, it is read only if it is named here too."`
	X509CertificateHeader       string         `yaml:"x509CertificateHeader" help:"The header in which a trusted proxy passes the client's whole certificate, such as X-SSL-CERT."`
	X509CertificateDnFormat     string         `yaml:"x509CertificateDnFormat" help:"LDAP or OPEN_SSL, as in Stroom. Either spelling of a DN is understood regardless."`
	AllowedCertificateProviders []string       `yaml:"allowedCertificateProviders" help:"Addresses, CIDRs or host names of the proxies whose DN header and X-Forwarded-For are believed. List only those that verify client certificates and replace that header. Empty trusts nobody."`
	TrustedProxies              []string       `yaml:"trustedProxies" help:"Addresses, CIDRs or host names of the proxies whose X-Forwarded-For is believed, and whose DN header is not."`
	ProxyProtocol               bool           `yaml:"proxyProtocol" help:"Take the sender's address from a PROXY line, of version 1 or 2, if a peer of either list begins with one."`
	MaxKeysWithoutOwner         int            `yaml:"maxKeysWithoutOwner" help:"With more unexpired keys than this that feedgate did not make, those keys need the owner header. Use the same on every node."`
	SlowHashWorkers             int            `yaml:"slowHashWorkers" default:"half the processors, from 1 to 4" help:"How many bcrypt or Argon2 hashes may run at once. Argon2 takes 64 MiB each."`
	SlowHashQueueSize           int            `yaml:"slowHashQueueSize" help:"How many new credentials may wait to be hashed. Beyond that, the client with the most gets 503."`
	SlowHashCPUPercent          int            `yaml:"slowHashCpuPercent" help:"The share of all processors that wrong credentials may use while the node is busy with good senders."`
	SlowHashTimeout             units.Duration `yaml:"slowHashTimeout" help:"How long a request may wait for its credential to be hashed before it gets 503. Its next try carries on from there."`
}

// DefaultConfig enables every scheme but CERTIFICATE. TOKEN takes part only once a provider is set.
func DefaultConfig() Config {
	return Config{
		AuthenticationRequired:     true,
		EnabledAuthenticationTypes: defaultSchemes(),
		DataFeedOwnerMetaKey:       identity.DefaultOwnerMetaKey,
		X509CertificateDnFormat:    "LDAP",
		MaxKeysWithoutOwner:        64,
		SlowHashQueueSize:          256,
		SlowHashCPUPercent:         8,
		SlowHashTimeout:            units.Duration(25 * time.Second),
	}
}

// Validate names each setting that is wrong.
func (c Config) Validate() error { return c.validate(schemeNames()) }

func (c Config) validate(schemes []string) error {
	var faults []error
	need := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	for _, name := range c.EnabledAuthenticationTypes {
		need(slices.Contains(schemes, canonical(name)), "receive.enabledAuthenticationTypes: %q is unknown; use %s", name, strings.Join(schemes, ", "))
	}
	need(!c.AuthenticationRequired || len(c.EnabledAuthenticationTypes) > 0,
		"receive.enabledAuthenticationTypes is empty, so nobody could send; enable a type, or set receive.authenticationRequired to false")
	need(httpguts.ValidHeaderFieldName(c.DataFeedOwnerMetaKey), "receive.dataFeedOwnerMetaKey must be a header name such as AccountId")
	need(httpguts.ValidHeaderFieldName(c.DNHeader()+c.X509CertificateHeader),
		"receive.x509CertificateDnHeader and receive.x509CertificateHeader must be header names, such as X-SSL-CLIENT-S-DN")
	need(!strings.EqualFold(c.X509CertificateHeader, certheader.Unverified),
		"receive.x509CertificateHeader: nothing has verified %s; have the load balancer verify, and use %[1]s-Leaf", certheader.Unverified)
	need(!c.ProxyProtocol || len(c.TrustedProxies)+len(c.AllowedCertificateProviders) > 0,
		"receive.proxyProtocol needs the load balancer in receive.trustedProxies")
	need(slices.Contains([]string{"LDAP", "OPEN_SSL"}, canonical(c.X509CertificateDnFormat)), "receive.x509CertificateDnFormat must be LDAP or OPEN_SSL")
	_, err := peers.Parse(c.AllowedCertificateProviders)
	need(err == nil, "receive.allowedCertificateProviders: %w", err)
	_, err = peers.Parse(c.TrustedProxies)
	need(err == nil, "receive.trustedProxies: %w", err)
	need(0 <= c.MaxKeysWithoutOwner && c.MaxKeysWithoutOwner <= 10_000, "receive.maxKeysWithoutOwner must be from 0 to 10000")
	need(0 <= c.SlowHashWorkers && c.SlowHashWorkers <= 256, "receive.slowHashWorkers must be from 0 to 256")
	need(1 <= c.SlowHashQueueSize && c.SlowHashQueueSize <= 4096, "receive.slowHashQueueSize must be from 1 to 4096")
	need(1 <= c.SlowHashCPUPercent && c.SlowHashCPUPercent <= 100, "receive.slowHashCpuPercent must be from 1 to 100")
	need(c.SlowHashTimeout.Std() >= time.Second, "receive.slowHashTimeout must be at least 1s")
	return errors.Join(faults...)
}

// DNHeader returns the header of a certificate's subject, or "". A balancer that is set up for x509CertificateHeader
// would pass on a client's own DN header, so the default then does not apply.
func (c Config) DNHeader() string {
	if c.X509CertificateDnHeader == "" && c.X509CertificateHeader == "" {
		return "X-SSL-CLIENT-S-DN"
	}
	return c.X509CertificateDnHeader
}

// Enabled reports whether enabledAuthenticationTypes lists the scheme.
func (c Config) Enabled(scheme string) bool {
	return slices.ContainsFunc(c.EnabledAuthenticationTypes, func(name string) bool { return canonical(name) == scheme })
}

// AsksForToken reports whether TOKEN is enabled by the settings, and not just by default.
func (c Config) AsksForToken() bool {
	return c.Enabled(SchemeToken) && !slices.Equal(c.EnabledAuthenticationTypes, defaultSchemes())
}

func canonical(name string) string { return strings.ToUpper(strings.TrimSpace(name)) }

// NewPool returns a pool of the configured size, for Options.Pool and the schemes that share it.
func (c Config) NewPool() *slowhash.Pool {
	processors := min(runtime.GOMAXPROCS(0), runtime.NumCPU())
	workers := c.SlowHashWorkers
	if workers == 0 {
		workers = min(max(processors/2, 1), 4)
	}
	return slowhash.New(slowhash.Options{Workers: workers, Queue: c.SlowHashQueueSize, Share: float64(processors*c.SlowHashCPUPercent) / 100})
}
