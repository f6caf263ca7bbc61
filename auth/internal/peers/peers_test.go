package peers_test

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"feedgate/auth/internal/peers"
	"feedgate/test/testutil"
)

func TestForwardedForIsBelievedOnlyAsFarAsTrustedPeersWroteIt(t *testing.T) {
	set, err := peers.Parse([]string{"192.0.2.0/28", " 2001:db8::1 "})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		peer, forwarded, client string
		trusted                 bool
	}{
		{"192.0.2.99:1", "192.0.2.1", "192.0.2.99", false},
		{"192.0.2.1:1", "", "192.0.2.1", true},
		{"[::ffff:192.0.2.1]:1", "192.0.2.50, 192.0.2.60", "192.0.2.60", true},
		{"[2001:db8::1%eth0]:1", "192.0.2.50|192.0.2.60:443, 192.0.2.2", "192.0.2.60", true},
		{"192.0.2.1:1", "[2001:db8::7]:443", "2001:db8::7", true},
		{"192.0.2.1:1", "192.0.2.50, unknown", "192.0.2.1", true},
		{"@", "192.0.2.1", "invalid IP", false},
	} {
		if client, trusted := set.Client(c.peer, strings.Split(c.forwarded, "|")); client.String() != c.client || trusted != c.trusted {
			t.Errorf("%+v: got %v, %v", c, client, trusted)
		}
	}
}

func TestMistypedEntriesAreRefused(t *testing.T) {
	for _, entry := range []string{"", "*", "10.1", "10.0.0.256", "10.0.0.0/33", "proxy:443", "https://proxy", "a, b"} {
		if _, err := peers.Parse([]string{entry}); err == nil {
			t.Errorf("%q is accepted", entry)
		}
	}
}

func TestAHostNameFollowsDNSAndOutlastsAShortOutage(t *testing.T) {
	set, _ := peers.Parse([]string{"proxy.test"})
	logger, log := testutil.NewLogger(t)
	here, moved := []netip.Addr{netip.MustParseAddr("::ffff:192.0.2.1")}, []netip.Addr{netip.MustParseAddr("192.0.2.2")}
	now := time.Now()
	for i, step := range []struct {
		after   time.Duration
		answer  []netip.Addr
		err     error
		trusted bool
	}{
		{0, here, nil, true},
		{time.Minute, nil, &net.DNSError{IsTimeout: true}, true},
		{5 * time.Minute, nil, &net.DNSError{IsTimeout: true}, false},
		{0, here, nil, true},
		{0, nil, &net.DNSError{IsNotFound: true}, false},
		{0, moved, nil, false},
	} {
		now = now.Add(step.after)
		set.Refresh(t.Context(), func(context.Context, string) ([]netip.Addr, error) { return step.answer, step.err }, now, logger)
		if _, trusted := set.Client("192.0.2.1:1", nil); trusted != step.trusted {
			t.Errorf("step %d: trusted is %v", i, trusted)
		}
	}
	if n := strings.Count(log.String(), "does not resolve"); n != 2 {
		t.Errorf("%d warnings for 2 outages", n)
	}
}
