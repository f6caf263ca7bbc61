package forward_test

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"feedgate/forward"
	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

func failedOnce(s forward.Status) bool { return s.LastError != "" }

func TestOnlyAllowedEntriesOnWhichAllItemsAgreeBecomeHeaders(t *testing.T) {
	n, server := newNode(t).slow(), newStroom(t)
	c := n.addHTTP("stroom", server.URL)
	c.APIKey, c.ExtraHeaders = "sdk_secret\n", []string{"Site", "Huge", "feed"}
	n.open()
	shared := []string{"Type", "Raw Events", "Site", "x", "Private", "x", "Authorization", "x", "Compression", "GZIP", "Huge", strings.Repeat("x", 9000)}
	n.put("A", "a1", 10, append(shared, "System", "s", "AccountId", "1000", "GUID", "1", "Schema", "v")...)
	n.put("A", "a2", 10, append(shared, "system", "s", "AccountId", "10001", "GUID", "2")...)
	n.drain()
	expect(t, server.accepted(), "a1", "a2")
	for key, want := range map[string]string{
		"Feed": "A", "Type": "Raw Events", "Site": "x", "System": "s",
		"Authorization": "Bearer sdk_secret", "Compression": "ZIP", "Content-Type": "application/audit",
		"Private": "", "AccountId": "", "GUID": "", "Schema": "", "ReceiptId": "", "Huge": "",
	} {
		if got := strings.Join(server.header(0).Values(key), "|"); got != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
}

func TestAClientCertificateAndAPrivateAuthority(t *testing.T) {
	ca, server := testcert.NewCA(t), unstartedStroom(t)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Server(t).TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert}
	server.StartTLS()
	n := newNode(t)
	c, client := n.addHTTP("stroom", server.URL), ca.Client(t, pkix.Name{CommonName: "node1"})
	c.Client.TLSCert, c.Client.TLSKey, c.Client.TLSCA = client.CertFile, client.KeyFile, testcert.NewCA(t).CertFile
	n.open().run().put("A", "a", 10)
	n.until("the server is distrusted", "stroom", func(s forward.Status) bool { return strings.Contains(s.LastError, "certificate") })
	renewed, err := os.ReadFile(ca.CertFile)
	must(t, errors.Join(err, os.WriteFile(c.Client.TLSCA, renewed, 0o600)))
	n.drain() // with no restart
	expect(t, server.accepted(), "a")
	c.Client.TLSCA = client.KeyFile
	if err := n.tryOpen(); err == nil || !strings.Contains(err.Error(), "forwardHttpDestinations[1].tlsCa") {
		t.Fatal(err)
	}
}

func TestWhatIsNoAcceptanceIsHeld(t *testing.T) {
	elsewhere := newStroom(t)
	for name, answer := range map[string]func(http.ResponseWriter, *http.Request){
		"redirects are not followed": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere.URL, http.StatusFound) },
		"HTTP 206":                   func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusPartialContent) },
		"200: OK":                    func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Stroom-Status", "none") },
		"a web page":                 func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "\ufeff\n<!-- x --><HTML lang=en>Sign in") },
		"web page without": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "Text/HTML; charset=utf-8")
			w.WriteHeader(http.StatusAccepted)
			fmt.Fprint(w, "Please sign in")
		},
		"HTTP 200": func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Stroom-Status", "999") },
		"EOF":      func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"no such key: Bearer ***": func(w http.ResponseWriter, r *http.Request) {
			http.Error(w, "no such key: "+strings.Repeat(r.Header.Get("Authorization")+"\n", 100), http.StatusUnauthorized)
		},
	} {
		n, server := newNode(t), newStroom(t)
		server.set(func(w http.ResponseWriter, r *http.Request) bool {
			_, _ = io.Copy(io.Discard, r.Body)
			answer(w, r)
			return true
		})
		n.addHTTP("stroom", server.URL+"?token=sdk_secret").APIKey = "sdk_secret"
		n.open().run().put("A", "a", 10)
		n.until(name, "stroom", func(s forward.Status) bool { return s.HeldItems == 1 && strings.Contains(s.LastError, name) })
		if told := n.status("stroom").LastError + n.log.String(); strings.Contains(told, "sdk_") || elsewhere.tries() > 0 {
			t.Fatalf("%s: the key got out: %s", name, told)
		}
		server.set(nil)
		n.drain()
		expect(t, server.accepted(), "a")
	}
}

func TestRetryAfterIsHonouredUntilADrain(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.set(func(w http.ResponseWriter, r *http.Request) bool {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Retry-After", "1800")
		w.WriteHeader(http.StatusServiceUnavailable)
		return true
	})
	n.addHTTP("stroom", server.URL)
	n.open().run().put("A", "a1", 10)
	n.until("the retry is far off", "stroom", func(s forward.Status) bool { return time.Until(s.NextRetry) > 25*time.Minute })
	n.put("A", "a2", 10)
	n.until("the next waits behind it", "stroom", func(s forward.Status) bool { return s.HeldItems == 2 })
	if server.tries() != 1 {
		t.Fatalf("%d tries", server.tries())
	}
	server.set(nil)
	n.drain()
	expect(t, server.accepted(), "a1", "a2")
	n.until("the error is forgotten", "stroom", func(s forward.Status) bool { return s.LastError == "" })
}

// putNoise spools an item too large for the socket buffers, however it is compressed.
func (n *node) putNoise(feed string) {
	noise := make([]byte, 12<<20)
	_, _ = rand.Read(noise)
	must(n.t, commit(n.spool, noise, spool.Item{Feed: feed, Data: stored(0, noise)}))
}

func TestAStalledOrSilentDestinationTimesOut(t *testing.T) {
	for _, reads := range []int64{1, 1 << 30} {
		n, server, release := newNode(t), newStroom(t), make(chan struct{})
		server.set(func(_ http.ResponseWriter, r *http.Request) bool {
			_, _ = io.CopyN(io.Discard, r.Body, reads)
			<-release
			panic(http.ErrAbortHandler)
		})
		c := n.addHTTP("stroom", server.URL)
		c.IdleTimeout, c.ResponseTimeout, c.MaxRetryDelay = units.Duration(time.Hour), units.Duration(50*time.Millisecond), 0
		if reads == 1 {
			c.IdleTimeout, c.ResponseTimeout = c.ResponseTimeout, c.IdleTimeout
		}
		n.open().run().putNoise("A")
		n.until("it times out", "stroom", func(s forward.Status) bool { return strings.Contains(s.LastError, "timed out") })
		close(release)
		n.close()
	}
}

func TestAnAnswerBeforeTheBodyIsHeardButIsNoAcceptance(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.set(func(http.ResponseWriter, *http.Request) bool { return true })
	n.addHTTP("stroom", server.URL)
	n.open().run().putNoise("A")
	n.until("it is held", "stroom", func(s forward.Status) bool { return s.HeldItems == 1 })
	server.set(func(w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Stroom-Status", "110")
		w.WriteHeader(http.StatusNotAcceptable)
		return true
	})
	n.until("it is set aside", "stroom", func(s forward.Status) bool { return s.FailedItems == 1 && s.DeliveredItems == 0 })
}

func TestLoggingIsBounded(t *testing.T) {
	n, server := newNode(t), newStroom(t)
	server.refuse("", 500, 999)
	n.addHTTP("stroom", server.URL).MaxRetryDelay = units.Duration(time.Millisecond)
	n.open().run().put("A", "a", 10)
	testutil.Until(t, "it has failed often", func() bool { return server.tries() > 100 })
	if lines := strings.Count(n.log.String(), "\n"); lines == 0 || lines > 5 {
		t.Fatalf("%d lines", lines)
	}
}

func TestWhatIsAnAcceptance(t *testing.T) {
	for _, answer := range []struct {
		status                    int
		stroom, contentType, body string
	}{
		{200, "", "", ""}, {201, "", "", ""}, {202, "", "application/json", `{"queued": true}`}, {204, "", "", ""},
		{200, "0", "text/html", "<html>Received</html>"}, {200, "", "text/html", "1767225600000_0000_S_stroom\n"},
	} {
		n, server := newNode(t), newStroom(t)
		server.set(func(w http.ResponseWriter, r *http.Request) bool {
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header()["Stroom-Status"], w.Header()["Content-Type"] = strings.Fields(answer.stroom), strings.Fields(answer.contentType)
			w.WriteHeader(answer.status)
			fmt.Fprint(w, answer.body)
			return true
		})
		n.addHTTP("stroom", server.URL)
		n.open().put("A", "a", 10)
		if n.drain(); server.tries() != 1 {
			t.Errorf("%+v: %d tries", answer, server.tries())
		}
	}
}

func TestGroupedItemsTravelApartWithTheirValuesAsHeaders(t *testing.T) {
	n, server := newNode(t).slow(), newStroom(t)
	n.config.Aggregator.GroupBy = []string{"site"}
	n.addHTTP("stroom", server.URL)
	out := n.addDirectory("archive", "")
	n.open()
	for _, item := range [][2]string{{"x1", "x"}, {"y1", "y"}, {"x2", "x"}} {
		n.put("A", item[0], 10, "Site", item[1])
	}
	n.put("A", "none", 10)
	n.drain()
	expect(t, delivered(t, out), "none", "x1 x2", "y1")
	expect(t, slices.Sorted(slices.Values([]string{server.header(0).Get("Site"), server.header(1).Get("Site"), server.header(2).Get("Site")})), "", "x", "y")
}
