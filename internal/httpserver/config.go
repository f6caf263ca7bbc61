package httpserver

import (
	"errors"
	"time"

	"feedgate/internal/units"
)

// Config holds a listener's TLS files and limits.
type Config struct {
	TLSCert        string         `yaml:"tlsCert" help:"PEM certificate chain; with tlsKey it turns HTTPS on. Reloaded when it changes."`
	TLSKey         string         `yaml:"tlsKey" help:"PEM private key of tlsCert. Reloaded when it changes."`
	TLSClientCA    string         `yaml:"tlsClientCa" help:"PEM authorities for client certificates, which are then asked for and verified if given."`
	MaxHeaderSize  units.Size     `yaml:"maxHeaderSize" help:"Largest request line and headers; more gets 431."`
	HeaderTimeout  units.Duration `yaml:"headerTimeout" help:"Time allowed for the TLS handshake, for a request's headers, and for a body whose sender is not proven by them."`
	IdleTimeout    units.Duration `yaml:"idleTimeout" help:"How long a connection stays open while it is unused, or while a reply is not read. Keep it above the load balancer's."`
	MaxConnections int            `yaml:"maxConnections" help:"Open connections. One more takes the place of one that is idle or unproven, or else gets 503."`
	ShutdownGrace  units.Duration `yaml:"shutdownGrace" help:"How long requests in flight may take to finish when the node stops."`
}

// DefaultConfig returns plain HTTP with limits above real use.
func DefaultConfig() Config {
	return Config{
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
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("tlsCert and tlsKey go together: set both for HTTPS, or neither")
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
