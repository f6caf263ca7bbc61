package httpserver_test

import (
	"context"
	"crypto/tls"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/internal/units"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

type running struct {
	*httpserver.Server
	address string
	log     *testutil.Log
	stop    func()
	memory  *budget.Budget
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, c httpserver.Config, h http.Handler) running {
	logger, log := testutil.NewLogger(t)
	memory := budget.New(32 << 20)
	s, err := httpserver.New(c, h, memory, logger)
	must(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	return running{s, l.Addr().String(), log, testutil.Go(t, func(ctx context.Context) error { return s.Serve(ctx, l) }), memory}
}

// describe answers with the protocol and the verified client's name.
type describe struct{}

func (describe) BusyHeader() http.Header { return http.Header{"X-Busy": {"yes"}} }

func (describe) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/hold" && httpserver.Proven(r, "holder") == nil {
		_, _ = io.Copy(io.Discard, r.Body)
	}
	fmt.Fprint(w, r.Proto)
	if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
		fmt.Fprint(w, " ", r.TLS.VerifiedChains[0][0].Subject.CommonName)
	}
}

// get uses a connection of its own, and returns the status, X-Busy and the body, or the error's text.
func (s running) get(config *tls.Config, path string) string {
	transport := &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	scheme := "http://"
	if config != nil {
		scheme = "https://"
	}
	reply, err := (&http.Client{Transport: transport}).Get(scheme + s.address + path)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return fmt.Sprintf("%d%s %s", reply.StatusCode, reply.Header.Get("X-Busy"), body)
}

func withTLS(t *testing.T, ca *testcert.CA) httpserver.Config {
	c, server := httpserver.DefaultConfig(), ca.Server(t)
	c.TLSCert, c.TLSKey, c.TLSClientCA = server.CertFile, server.KeyFile, ca.CertFile
	return c
}

func TestClientCertificateIsOptionalButVerified(t *testing.T) {
	ca, name := testcert.NewCA(t), pkix.Name{CommonName: "Sender"}
	s := start(t, withTLS(t, ca), describe{})
	if got := s.get(ca.ClientConfig(), "/"); got != "200 HTTP/2.0" {
		t.Errorf("without a certificate: %s", got)
	}
	if got := s.get(ca.ClientConfig(ca.Client(t, name)), "/"); got != "200 HTTP/2.0 Sender" {
		t.Errorf("with a certificate: %s", got)
	}
	if got := s.get(ca.ClientConfig(testcert.NewCA(t).Client(t, name)), "/"); strings.HasPrefix(got, "200") {
		t.Errorf("with another authority's certificate: %s", got)
	}
}

func TestTLSFilesReloadAndBadOnesAreNotUsed(t *testing.T) {
	old, renewed := testcert.NewCA(t), testcert.NewCA(t)
	c := withTLS(t, old)
	s := start(t, c, describe{})
	next, name := renewed.Server(t), pkix.Name{CommonName: "Sender"}

	must(t, os.Rename(next.CertFile, c.TLSCert)) // the key does not match yet
	must(t, os.WriteFile(c.TLSClientCA, nil, 0o600))
	client := old.Client(t, name)
	testutil.Until(t, "the bad files are reported", func() bool {
		if got := s.get(old.ClientConfig(client), "/"); got != "200 HTTP/2.0 Sender" {
			t.Fatalf("with bad files: %s", got)
		}
		return strings.Contains(s.log.String(), "holds no PEM certificate")
	})

	must(t, os.Rename(next.KeyFile, c.TLSKey))
	must(t, os.Rename(renewed.CertFile, c.TLSClientCA))
	newClient := renewed.Client(t, name)
	testutil.Until(t, "the new files are in use", func() bool { return s.get(renewed.ClientConfig(newClient), "/") == "200 HTTP/2.0 Sender" })
	if got := s.get(renewed.ClientConfig(client), "/"); strings.HasPrefix(got, "200") {
		t.Errorf("a client of the removed authority got %s", got)
	}
}

func TestConnectionOverTheLimitGets503(t *testing.T) {
	ca := testcert.NewCA(t)
	for client, c := range map[*tls.Config]httpserver.Config{nil: httpserver.DefaultConfig(), ca.ClientConfig(): withTLS(t, ca)} {
		c.MaxConnections, c.HeaderTimeout = 1, units.Duration(time.Hour)
		s := start(t, c, describe{})
		holder, err := net.Dial("tcp", s.address)
		if must(t, err); client != nil {
			plain := client.Clone()
			plain.ServerName, plain.NextProtos = "127.0.0.1", nil
			holder = tls.Client(holder, plain)
		}
		fmt.Fprint(holder, "POST /hold HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n")
		_, err = holder.Read(make([]byte, 1))
		must(t, err)
		testutil.Until(t, "the second connection is refused", func() bool { return strings.HasPrefix(s.get(client, "/"), "503yes too many") })
		must(t, holder.Close())
		testutil.Until(t, "there is room again", func() bool { return strings.HasPrefix(s.get(client, "/"), "200") })
		if s.Stats().Refused == 0 {
			t.Error("the refusal was not counted")
		}
	}
}

func TestHeadersAreBoundedInSizeAndTime(t *testing.T) {
	c := httpserver.DefaultConfig()
	if got := start(t, c, describe{}).get(nil, "/"+strings.Repeat("a", 80<<10)); !strings.HasPrefix(got, "431") {
		t.Errorf("a long request got %.100s", got)
	}
	c.HeaderTimeout = units.Duration(20 * time.Millisecond)
	conn, err := net.Dial("tcp", start(t, c, describe{}).address)
	must(t, err)
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(testutil.Patience))
	fmt.Fprint(conn, "GET / HTTP/1.1\r\n")
	if _, err := io.ReadAll(conn); os.IsTimeout(err) {
		t.Error("unfinished headers held the connection")
	}
}

func TestStopLetsRequestsFinish(t *testing.T) {
	entered, finish := make(chan struct{}), make(chan struct{})
	s := start(t, httpserver.DefaultConfig(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		close(entered)
		<-finish
		fmt.Fprint(w, r.Context().Err())
	}))
	answer := make(chan string)
	go func() { answer <- s.get(nil, "/") }()
	<-entered
	go s.stop()
	testutil.Until(t, "the listener is closed", func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err != nil || conn.Close() != nil
	})
	close(finish)
	if got := <-answer; got != "200 <nil>" {
		t.Fatalf("the request in flight got %s", got)
	}
}

func TestStopCutsOffAfterTheGraceAndWaitsForHandlers(t *testing.T) {
	c, entered := httpserver.DefaultConfig(), make(chan struct{})
	c.ShutdownGrace = units.Duration(10 * time.Millisecond)
	var returned atomic.Bool
	s := start(t, c, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(entered)
		<-r.Context().Done()
		returned.Store(true)
	}))
	go s.get(nil, "/")
	<-entered
	if s.stop(); !returned.Load() {
		t.Fatal("Serve returned before its handler")
	}
}

func TestServerErrorsAreLoggedWithinBounds(t *testing.T) {
	s := start(t, withTLS(t, testcert.NewCA(t)), describe{})
	const mistakes = 200
	for range mistakes {
		s.get(nil, "/")
	}
	if lines := strings.Count(s.log.String(), "TLS handshake error"); lines == 0 || lines > mistakes/2 {
		t.Fatalf("%d plain requests to a TLS port gave %d lines", mistakes, lines)
	}
}
