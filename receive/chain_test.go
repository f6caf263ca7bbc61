package receive_test

import (
	"context"
	"crypto/x509/pkix"
	"strings"
	"testing"

	"feedgate/forward"
	"feedgate/forward/destination"
	"feedgate/internal/outbound"
	"feedgate/test/testcert"
	"feedgate/test/testutil"
)

func startWithTLS(t *testing.T, ca *testcert.CA) *node {
	return start(t, func(s *setup) {
		server := ca.Server(t)
		s.server.TLSCert, s.server.TLSKey, s.server.TLSClientCA = server.CertFile, server.KeyFile, ca.CertFile
		s.NodeName, s.Config.Auth.AllowedCertificateProviders, s.Config.TrustedForwarders = "core", nil, []string{"edge"}
	})
}

func TestEveryFormSurvivesForwardingToAnotherReceiverOverTLS(t *testing.T) {
	ca := testcert.NewCA(t)
	edge, core := start(t, nil), startWithTLS(t, ca)
	count := 1
	edge.post(zipped("1.ctx", "context", "1.meta", "Feed:OTHER"), "Compression: ZIP").is(t, "200/0")
	for _, data := range []string{"small", noise(300 << 10)} {
		for _, p := range everyForm(data) {
			edge.post(p.body, p.headers...).is(t, "200/0")
			count++
		}
	}
	sent := map[string]item{}
	for _, i := range edge.stored(count) {
		sent[i.meta.Get("GUID")] = i
	}

	cert, c := ca.Client(t, pkix.Name{CommonName: "Edge"}), forward.DefaultConfig()
	c.HTTPDestinations = []destination.HTTPConfig{{
		Name: "core", URL: "https://" + core.address + "/datafeed", Client: outbound.Config{TLSCA: ca.CertFile, TLSCert: cert.CertFile, TLSKey: cert.KeyFile},
	}}
	logger, _ := testutil.NewLogger(t)
	forwarder, err := forward.New(c, edge.spool, t.TempDir(), "n1", logger)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), testutil.Patience)
	defer cancel()
	must(t, forwarder.Drain(ctx))

	for _, got := range core.stored(count) {
		want, found := sent[got.meta.Get("GUID")]
		if delete(sent, got.meta.Get("GUID")); !found || got.data != want.data || got.context != want.context {
			t.Fatalf("this item was changed on the way:\n%s", got.meta.Encode())
		}
		got.has(t, "ReceiptIdPath:"+want.meta.Get("ReceiptId")+","+got.meta.Get("ReceiptId"), "ReceivedPath:n1,core")
		for key, value := range want.meta.All() {
			if !strings.HasPrefix(key, "Recei") {
				got.has(t, key+":"+value)
			}
		}
	}
}
