package auth_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/argon2"

	"feedgate/auth"
)

func BenchmarkAuthenticate(b *testing.B) {
	f, key := newFixture(b), newKey()
	f.put("a.json", stroomKey(key, "1000", time.Hour), dnEntry("1000", time.Hour))
	for name, r := range map[string]*http.Request{
		"issued key": withKey(f.issue("1000", "argon2").Key), "Stroom key": withKey(key), "DN header": from(proxy, senderDN),
	} {
		f.accepts(r, "1000")
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, _, err := f.Authenticate(r, ""); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func argon2Key(key, owner string, life time.Duration) entry {
	e := entryOf(owner, life, "hash", fmt.Sprintf("%x", argon2.IDKey([]byte(key), []byte(key[:16]), 2, 64<<10, 1, 48)))
	e["salt"] = key[:16]
	return e
}

// site is a Gate behind a loopback server, whose clients say their address in X-Forwarded-For.
type site struct {
	*fixture
	url    string
	client http.Client
}

func newSite(b *testing.B) *site {
	f := newFixture(b, func(o *auth.Options) { o.Config.AllowedCertificateProviders = []string{"127.0.0.1"} })
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _, err := f.Authenticate(r, r.Header.Get("AccountId")); err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
		}
	}))
	b.Cleanup(server.Close)
	return &site{f, server.URL, http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 200}}}
}

func (s *site) send(ctx context.Context, address, key, owner string) bool {
	r, _ := http.NewRequestWithContext(ctx, http.MethodPost, s.url, nil)
	r.Header = withKey(key, "X-Forwarded-For: "+address, "AccountId: "+owner).Header
	reply, err := s.client.Do(r)
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	_, err = io.Copy(io.Discard, reply.Body)
	return err == nil && reply.StatusCode == http.StatusOK
}

// repeat calls send from 64 goroutines until stop.
func repeat(send func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var senders sync.WaitGroup
	for range 64 {
		senders.Go(func() {
			for ctx.Err() == nil {
				send(ctx)
			}
		})
	}
	return func() { cancel(); senders.Wait() }
}

// BenchmarkWrongKeys reports the rate that 64 good senders keep while 64 others send fresh wrong keys, and how long
// new keys from other addresses take meanwhile. Unused Argon2 identities give the wrong keys something to be tried on.
func BenchmarkWrongKeys(b *testing.B) {
	const phase = 5 * time.Second
	for _, c := range []struct {
		name, owner string
		unused      int
	}{{"no hashes", "", 0}, {"no owner header", "", 4}, {"real owner header", "1000", 4}} {
		b.Run(c.name, func(b *testing.B) {
			s, fresh := newSite(b), newKey()
			for i := range c.unused {
				s.put(fmt.Sprint(i, ".json"), argon2Key(newKey(), "1000", time.Hour))
			}
			good, issued, freshEntry := s.issue("1", "argon2"), s.issue("2", "argon2"), argon2Key(fresh, "1000", 2*time.Hour)
			s.accepts(withKey(good.Key), "1")
			var accepted atomic.Int64
			defer repeat(func(ctx context.Context) {
				if s.send(ctx, "192.0.2.1", good.Key, "") {
					accepted.Add(1)
				}
			})()
			count := func() float64 { accepted.Store(0); time.Sleep(phase); return float64(accepted.Load()) }
			timed := func(address, key, owner string) float64 {
				start := time.Now()
				if !s.send(b.Context(), address, key, owner) {
					b.Error("a new key was refused")
				}
				return time.Since(start).Seconds()
			}
			calm := count()
			stop := repeat(func(ctx context.Context) { s.send(ctx, "192.0.2.66", newKey(), c.owner) })
			first, later := count(), count()
			s.put("fresh.json", freshEntry)
			b.ReportMetric(timed("192.0.2.2", issued.Key, ""), "s/issued-key")
			b.ReportMetric(timed("192.0.2.3", fresh, "1000"), "s/stroom-key")
			stop()
			calm = (calm + count()) / 2
			b.ReportMetric(first/calm, "kept-at-first")
			b.ReportMetric(later/calm, "kept-later")
			b.ReportMetric(0, "ns/op")
		})
	}
}
