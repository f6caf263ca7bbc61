package auth

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"feedgate/auth/internal/peers"
	"feedgate/internal/httpserver"
)

// Proxies are the peers that are believed about who their clients are. They are made before the Gate, because the
// schemes that it is made from count wrong guesses by client. The Gate keeps their host names resolved.
type Proxies struct{ atomic.Pointer[proxyLists] }

type proxyLists struct {
	all       *peers.Set // believed about addresses
	providers *peers.Set // believed about certificates too
	relays    bool       // they may use the PROXY protocol
}

// NewProxies returns those of the settings, for Options.Proxies and the routes that share them.
func (c Config) NewProxies() (*Proxies, error) {
	all, allErr := peers.Parse(slices.Concat(c.AllowedCertificateProviders, c.TrustedProxies))
	providers, err := peers.Parse(c.AllowedCertificateProviders)
	p := new(Proxies)
	p.Store(&proxyLists{all, providers, c.ProxyProtocol})
	return p, cmp.Or(err, allErr)
}

// Client returns the address of r's sender: the peer's, or the one that a trusted proxy reports.
func (p *Proxies) Client(r *http.Request) netip.Addr {
	client, _ := p.Load().all.Client(r.RemoteAddr, r.Header[forwardedForHeader])
	return client
}

// MayRelay reports whether a peer may name its client by the PROXY protocol.
func (p *Proxies) MayRelay(peer netip.Addr) bool {
	lists := p.Load()
	return lists.relays && lists.all.Trusts(peer)
}

// place says in r where it comes from. An address from a PROXY line is never enough to be believed about certificates.
func (p *proxyLists) place(r *Request) {
	var listed bool
	relay := ""
	if p.relays {
		relay = httpserver.Relay(r.HTTP)
	}
	if r.Client, listed = p.all.Client(r.HTTP.RemoteAddr, r.HTTP.Header[forwardedForHeader]); listed || relay != "" {
		_, r.TrustedPeer = p.providers.Client(cmp.Or(relay, r.HTTP.RemoteAddr), nil)
		r.Proxied = listed && !r.TrustedPeer
	}
}

// refresh resolves the host names, and reports whether all have addresses.
func (p *proxyLists) refresh(ctx context.Context, logger *slog.Logger) (complete bool) {
	type answer struct {
		addresses []netip.Addr
		err       error
	}
	answers := map[string]answer{} // so that both sets see the same
	lookup := func(ctx context.Context, host string) ([]netip.Addr, error) {
		a, asked := answers[host]
		if !asked {
			a.addresses, a.err = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
			answers[host] = a
		}
		return a.addresses, a.err
	}
	complete = p.all.Refresh(ctx, lookup, time.Now(), logger)
	p.providers.Refresh(ctx, lookup, time.Now(), slog.New(slog.DiscardHandler))
	return complete
}

// Network is what counts as one client: an IPv4 address, or an IPv6 /64.
func Network(client netip.Addr) netip.Prefix { return peers.Network(client) }
