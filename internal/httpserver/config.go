package httpserver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"feedgate/internal/tlsfile"
	"feedgate/internal/units"
)

// Config holds a listener's TLS files and limits.
type Config struct {
	TLSCert             string         `yaml:"tlsCert" path:"file" help:"The certificate chain that turns HTTPS on: PEM, JKS or PKCS #12. It and the other TLS files are read again when they change."`
	TLSKey              string         `yaml:"tlsKey" path:"file" help:"The PEM key of tlsCert, if it is in a file of its own."`
	TLSKeyPassword      string         `yaml:"tlsKeyPassword" secret:"true" help:"The password of a store in tlsCert."`
	TLSKeyAlias         string         `yaml:"tlsKeyAlias" help:"The key to use, in a JKS store that has several."`
	TLSClientCA         string         `yaml:"tlsClientCa" path:"file" help:"Authorities for client certificates, which are then asked for, and verified if given."`
	TLSClientCAPassword string         `yaml:"tlsClientCaPassword" secret:"true" help:"The password of a store in tlsClientCa."`
	TLSRequireCert      bool           `yaml:"tlsRequireClientCert" help:"Refuse a connection without a client certificate, even a health check's."`
	TLSMinVersion       Version        `yaml:"tlsMinVersion" help:"The oldest version of TLS that senders may use, from 1.0 to 1.3."`
	TLSMaxVersion       Version        `yaml:"tlsMaxVersion" help:"The newest. 1.2 lets Debian's wget send an RSA client certificate."`
	MaxHeaderSize       units.Size     `yaml:"maxHeaderSize" help:"Largest request line and headers; more gets 431."`
	HeaderTimeout       units.Duration `yaml:"headerTimeout" help:"Time allowed for the TLS handshake, for a request's headers, and for a body whose sender is not proven by them."`
	IdleTimeout         units.Duration `yaml:"idleTimeout" help:"How long a connection stays open while it is unused, or while a reply is not read. Keep it above the load balancer's."`
	MaxConnections      int            `yaml:"maxConnections" help:"Open connections. One more takes the place of one that is idle or unproven, or else gets 503."`
	ShutdownGrace       units.Duration `yaml:"shutdownGrace" help:"How long requests in flight may take to finish when the node stops."`
	// Relays, if set, says which peers may begin a connection with the PROXY protocol.
	Relays func(peer netip.Addr) bool `yaml:"-"`
}

// Version is a version of TLS. Zero leaves the choice to Go.
type Version uint16

func (v Version) String() string { return strings.TrimPrefix(tls.VersionName(uint16(v)), "TLS ") }

// UnmarshalText reads 1.2, or TLSv1.2 as Java writes it.
func (v *Version) UnmarshalText(text []byte) error {
	number := strings.TrimLeft(strings.ToLower(string(text)), "tlsv ")
	minor := slices.IndexFunc([]string{"1.0", "1.1", "1.2", "1.3"}, func(known string) bool { return known == number || known == number+".0" })
	if minor < 0 {
		return fmt.Errorf("%q is not a version of TLS; use 1.2 or 1.3", text)
	}
	*v = Version(tls.VersionTLS10 + minor)
	return nil
}

func (c Config) pair() tlsfile.Pair {
	return tlsfile.Pair{Cert: c.TLSCert, Key: c.TLSKey, Password: c.TLSKeyPassword, Alias: c.TLSKeyAlias}
}

// DefaultConfig returns plain HTTP with limits above real use.
func DefaultConfig() Config {
	return Config{
		TLSMinVersion:  tls.VersionTLS12,
		TLSMaxVersion:  tls.VersionTLS13,
		MaxHeaderSize:  64 * units.KiB,
		HeaderTimeout:  units.Duration(20 * time.Second),
		IdleTimeout:    units.Duration(2 * time.Minute),
		MaxConnections: 4096,
		ShutdownGrace:  units.Duration(20 * time.Second),
	}
}

// Validate names the first setting that is wrong. It reads no files.
func (c Config) Validate() error {
	switch {
	case c.TLSCert == "" && c.TLSKey != "":
		return errors.New("tlsKey needs its certificate in tlsCert")
	case c.TLSRequireCert && c.TLSClientCA == "":
		return errors.New("tlsRequireClientCert needs tlsClientCa")
	case c.TLSMinVersion > c.TLSMaxVersion:
		return errors.New("tlsMinVersion must not be above tlsMaxVersion")
	case c.TLSClientCA != "" && c.TLSCert == "":
		return errors.New("tlsClientCa needs HTTPS: set tlsCert and tlsKey too")
	case c.MaxHeaderSize < units.KiB || c.MaxHeaderSize > 16*units.MiB:
		return errors.New("maxHeaderSize must be between 1KiB and 16MiB")
	case c.HeaderTimeout <= 0:
		return errors.New("headerTimeout must be above zero")
	case c.IdleTimeout <= 0:
		return errors.New("idleTimeout must be above zero")
	case c.MaxConnections < 1:
		return errors.New("maxConnections must be at least 1")
	}
	return nil
}
