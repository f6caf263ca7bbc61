package auth

import (
	"net/http"
	"net/netip"

	"feedgate/auth/internal/peers"
)

// Proxies are the peers that are believed about who their clients are. They are made before the Gate, because the
// schemes that it is made from count wrong guesses by client. The Gate keeps their host names resolved.
type Proxies struct{ set *peers.Set }

// NewProxies returns those of the settings, for Options.Proxies and the routes that share them.
func (c Config) NewProxies() (*Proxies, error) {
	set, err := peers.Parse(c.AllowedCertificateProviders)
	return &Proxies{set}, err
}

// Client returns the address of r's sender: the peer's, or the one that a trusted proxy reports.
func (p *Proxies) Client(r *http.Request) netip.Addr {
	client, _ := p.set.Client(r.RemoteAddr, r.Header[forwardedForHeader])
	return client
}
