// Package outbound makes this node's HTTP calls to other systems: their TLS files, their proxy, and OpenID tokens.
package outbound

import (
	"errors"
	"net/url"

	"feedgate/internal/tlsfile"
)

// Config says how to reach one server.
type Config struct {
	TLSCert        string `yaml:"tlsCert" path:"file" help:"A client certificate with its chain: PEM, JKS or PKCS #12. It and the other TLS files are read again when they change."`
	TLSKey         string `yaml:"tlsKey" path:"file" help:"The certificate's PEM key, if it is in a file of its own."`
	TLSKeyPassword string `yaml:"tlsKeyPassword" secret:"true" help:"The password of a store in tlsCert."`
	TLSKeyAlias    string `yaml:"tlsKeyAlias" help:"The key to use, in a JKS store that has several."`
	TLSCA          string `yaml:"tlsCa" path:"file" help:"The authorities to trust in place of the system's: PEM, JKS or PKCS #12."`
	TLSCAPassword  string `yaml:"tlsCaPassword" secret:"true" help:"The password of a store in tlsCa."`
	TLSServerName  string `yaml:"tlsServerName" help:"The name that the server's certificate must have, in place of the URL's host. It may be the CN of a certificate without alternative names."`
	ProxyURL       string `yaml:"proxyUrl" secret:"true" help:"An HTTP proxy to go through, such as http://user:password@proxy.example:3128. Variables such as HTTPS_PROXY are not read."`
	ProxyPassword  string `yaml:"proxyPassword" secret:"true" help:"The password of the user in proxyUrl. Here it needs no escaping."`
}

func (c Config) pair() tlsfile.Pair {
	return tlsfile.Pair{Cert: c.TLSCert, Key: c.TLSKey, Password: c.TLSKeyPassword, Alias: c.TLSKeyAlias}
}

// UsesTLS reports whether any setting would be without effect on a plain connection.
func (c Config) UsesTLS() bool { return c.TLSCert+c.TLSCA+c.TLSServerName != "" }

// Validate returns an error that begins with the name of the setting. It reads no files.
func (c Config) Validate() error {
	if c.TLSKey != "" && c.TLSCert == "" {
		return errors.New("tlsKey needs its certificate in tlsCert")
	}
	if u, err := url.Parse(c.ProxyURL); c.ProxyURL != "" && (err != nil || u.Scheme != "http" || u.Hostname() == "") {
		return errors.New("proxyUrl must be an http URL, such as http://proxy.example:3128; https destinations are tunnelled through it")
	}
	return nil
}

// IsWebURL reports whether text is an http or https URL without a user or password.
func IsWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Hostname() != "" && u.User == nil
}
