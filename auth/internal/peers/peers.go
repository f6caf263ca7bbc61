// Package peers knows which proxies are trusted, and which client is behind them. Its answers never wait for DNS.
package peers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	lookupTimeout = 2 * time.Second
	// staleAfter is how long a name keeps its addresses while DNS does not answer.
	staleAfter = 5 * time.Minute
	// maxHops bounds the reading of X-Forwarded-For.
	maxHops = 16
)

// Lookup returns the addresses of a host name.
type Lookup func(ctx context.Context, host string) ([]netip.Addr, error)

// Set is the trusted peers. Refresh is for one goroutine at a time; the rest is safe for concurrent use.
type Set struct {
	networks []netip.Prefix
	hosts    []host
	resolved atomic.Pointer[[]netip.Addr]
}

type host struct {
	name      string
	addresses []netip.Addr
	answered  time.Time
	failing   bool
}

// Parse reads addresses, CIDRs and host names. A name is not trusted until Refresh has resolved it.
func Parse(entries []string) (*Set, error) {
	s := &Set{}
	s.resolved.Store(new([]netip.Addr))
	for _, entry := range entries {
		entry = strings.TrimSpace(entry)
		if a, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
			s.networks = append(s.networks, netip.PrefixFrom(plain(a), plain(a).BitLen()))
		} else if p, err := netip.ParsePrefix(entry); err == nil && !p.Addr().Is4In6() {
			s.networks = append(s.networks, p)
		} else if isHostName(entry) {
			s.hosts = append(s.hosts, host{name: entry})
		} else {
			return nil, fmt.Errorf("%q is not an address, a CIDR such as 10.0.0.0/24, or a host name without a port", entry)
		}
	}
	return s, nil
}

func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

// isHostName is false for a mistyped address, which some resolvers would read as a different one.
func isHostName(text string) bool {
	return strings.Trim(strings.ToLower(text), "abcdefghijklmnopqrstuvwxyz0123456789.-_") == "" && strings.Trim(text, "0123456789.-") != ""
}

// Refresh resolves the host names, and reports whether all have addresses.
func (s *Set) Refresh(ctx context.Context, lookup Lookup, now time.Time, logger *slog.Logger) (complete bool) {
	var all []netip.Addr
	complete = true
	for i := range s.hosts {
		h := &s.hosts[i]
		err := h.refresh(ctx, lookup, now)
		if err != nil && !h.failing && !errors.Is(ctx.Err(), context.Canceled) {
			logger.Warn("a name in receive.allowedCertificateProviders or receive.trustedProxies does not resolve", "host", h.name, "err", err)
		}
		h.failing = err != nil
		complete = complete && len(h.addresses) > 0
		for _, a := range h.addresses {
			all = append(all, plain(a))
		}
	}
	s.resolved.Store(&all)
	return complete
}

func (h *host) refresh(ctx context.Context, lookup Lookup, now time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addresses, err := lookup(ctx, h.name)
	if err == nil {
		h.addresses, h.answered = addresses, now
	} else if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound || now.Sub(h.answered) > staleAfter {
		h.addresses = nil
	}
	return err
}

// Trusts takes an address that is unmapped, and has no zone.
func (s *Set) Trusts(a netip.Addr) bool {
	for _, network := range s.networks {
		if network.Contains(a) {
			return true
		}
	}
	return slices.Contains(*s.resolved.Load(), a)
}

// Client returns the sender's address, and whether the connection comes from a trusted peer. It follows
// X-Forwarded-For from the right for as long as trusted peers wrote it; the rest is the sender's own claim.
func (s *Set) Client(remoteAddr string, forwardedFor []string) (client netip.Addr, trusted bool) {
	client = parseAddress(remoteAddr)
	if !s.Trusts(client) {
		return client, false
	}
	list := strings.Join(forwardedFor, ",")
	for hops := 0; list != "" && hops < maxHops && s.Trusts(client); hops++ {
		comma := strings.LastIndexByte(list, ',')
		hop := parseAddress(strings.TrimSpace(list[comma+1:]))
		if !hop.IsValid() {
			break
		}
		client, list = hop, list[:max(comma, 0)]
	}
	return client, true
}

// Network is what counts as one client: an IPv4 address, or an IPv6 /64, since a host can choose any address in it.
// An unknown address gives the zero Prefix.
func Network(client netip.Addr) netip.Prefix {
	client = client.Unmap()
	prefix, _ := client.Prefix(min(64, client.BitLen()))
	return prefix
}

// parseAddress reads an address with or without a port. It returns the zero Addr for anything else.
func parseAddress(text string) netip.Addr {
	if strings.Count(text, ":") == 1 || strings.Contains(text, "]:") {
		withPort, _ := netip.ParseAddrPort(text)
		return plain(withPort.Addr())
	}
	a, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return plain(a)
}
