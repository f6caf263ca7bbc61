package auth_test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"feedgate/auth"
	"feedgate/test/testcert"
)

const (
	senderDN = "X-SSL-CLIENT-S-DN: CN=Sender,O=Acme,C=UK"
	otherDN  = "X-SSL-CLIENT-S-DN: CN=Other,O=Acme,C=UK"
)

func dnEntry(owner string, life time.Duration) entry {
	return entryOf(owner, life, "certificateDn", "/C=UK/O=Acme/CN=Sender")
}

func optional(o *auth.Options) { o.Config.AuthenticationRequired = false }

func TestADNHeaderCountsOnlyOnceVerifiedAndFromATrustedPeer(t *testing.T) {
	f := newFixture(t)
	f.put("a.json", dnEntry("2002", time.Hour))
	f.accepts(from(proxy, senderDN), "2002")
	f.accepts(from(proxy, senderDN, "X-SSL-Client-Verify: SUCCESS", "AccountId: 1"), "2002")
	for _, verdict := range []string{"FAILED:expired", "NONE", "", "success"} {
		f.refuses(from(proxy, senderDN, "X-SSL-Client-Verify: "+verdict), 310, "neither SUCCESS nor 0")
	}
	f.refuses(from(proxy, senderDN, senderDN), 310, "repeated")
	f.refuses(from(proxy, senderDN, "X-SSL-Client-Verify: SUCCESS", "X-SSL-Client-Verify: NONE"), 310, "repeated")
	f.refuses(from(proxy, "X-SSL-CLIENT-S-DN: Sender"), 310, "expected a DN")
	f.refuses(from(proxy, "X-SSL-CLIENT-S-DN: (null)", "X-SSL-Client-Verify: NONE"), 304, "")
	f.refuses(from(proxy, otherDN), 315, "no identity has the DN CN=Other,O=Acme,C=UK")
	f.refuses(from(proxy, "X-SSL-CLIENT-S-DN: C=UK,O=Acme,CN=Sender"), 315, "opposite order")
	for range 5 {
		f.refuses(from(stranger, senderDN, "X-Forwarded-For: "+proxy), 304, stranger+" is not in receive.allowedCertificateProviders")
	}
	if n := strings.Count(f.log.String(), "receive.allowedCertificateProviders"); n != 1 {
		t.Errorf("the setting is logged %d times", n)
	}
	f.elapsed.Store(int64(time.Hour))
	f.refuses(from(proxy, senderDN), 315, "expired")
}

func TestTheRequestHoldsWhatATrustedProxyReports(t *testing.T) {
	f := newFixture(t)
	headers := []string{"X-SSL-CLIENT-S-DN: /C=UK/CN=Jo", "X-SSL-Client-V-End: Dec  2 11:11:11 2030 GMT", "X-Forwarded-For: 192.0.2.7"}
	_, got, _ := f.Authenticate(from(proxy, headers...), "1")
	if !got.TrustedPeer || got.Client.String() != "192.0.2.7" || got.Owner != "1" || got.Certificate.DN != "/C=UK/CN=Jo" ||
		!got.Certificate.NotAfter.Equal(time.Date(2030, 12, 2, 11, 11, 11, 0, time.UTC)) {
		t.Errorf("from the proxy: %+v with %+v", got, got.Certificate)
	}
	if _, got, _ = f.Authenticate(from(stranger, headers...), ""); got.TrustedPeer || got.Client.String() != stranger || got.Certificate != nil {
		t.Errorf("from a stranger: %+v", got)
	}
}

func TestADNOfSeveralOwnersNeedsTheOwnerHeader(t *testing.T) {
	f := newFixture(t)
	f.put("a.json", dnEntry("a", 2*time.Hour), dnEntry("a", 3*time.Hour), dnEntry("b", time.Hour))
	f.refuses(from(proxy, senderDN), 315, "several owners")
	f.refuses(from(proxy, senderDN, "AccountId: c"), 315, "AccountId header")
	f.accepts(from(proxy, senderDN, "AccountId: b"), "b")
	f.elapsed.Store(int64(time.Hour))
	if got := f.accepts(from(proxy, senderDN, "AccountId: b"), "a"); got.Source != "a.json entry 2" {
		t.Errorf("%s won, not the latest expiry", got.Source)
	}

	strict := newFixture(t, func(o *auth.Options) { o.Config.RequireOwnerHeader = true })
	strict.put("a.json", dnEntry("a", time.Hour))
	strict.refuses(from(proxy, senderDN), 315, "receive.requireOwnerHeader")
	strict.accepts(from(proxy, senderDN, "AccountId: a"), "a")
}

// overTLS returns the request that a server sees from a client with this subject.
func overTLS(t *testing.T, subject pkix.Name) *http.Request {
	ca, seen := testcert.NewCA(t), make(chan *tls.ConnectionState, 1)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen <- r.TLS }))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Server(t).TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.VerifyClientCertIfGiven}
	server.StartTLS()
	defer server.Close()
	client := http.Client{Transport: &http.Transport{TLSClientConfig: ca.ClientConfig(ca.Client(t, subject))}}
	reply, err := client.Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	reply.Body.Close()
	r := from(stranger)
	r.TLS = <-seen
	return r
}

func TestACertificateThatThisNodeVerifiedIsAnIdentity(t *testing.T) {
	f := newFixture(t)
	f.put("a.json", dnEntry("2002", 1000*time.Hour))
	r := overTLS(t, pkix.Name{Country: []string{"UK"}, Organization: []string{"Acme"}, CommonName: "Sender"})
	f.accepts(r, "2002")
	if _, got, _ := f.Authenticate(r, ""); got.Certificate.DN != "CN=Sender,O=Acme,C=UK" || !got.Certificate.NotAfter.Equal(r.TLS.PeerCertificates[0].NotAfter) {
		t.Errorf("got %+v", got.Certificate)
	}

	relayed := from(proxy, "X-Forwarded-For: "+stranger) // the certificate is then the proxy's own
	relayed.TLS = r.TLS
	f.refuses(relayed, 304, "")
	unverified := from(stranger)
	unverified.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{r.TLS.PeerCertificates[0]}}
	f.refuses(unverified, 304, "")
	f.elapsed.Store(int64(100 * time.Hour))
	f.refuses(r, 310, "certificate has expired")
}

func TestAWrongCredentialIsRefusedWhateverComesWithIt(t *testing.T) {
	f, key := newFixture(t, optional), newKey()
	f.put("a.json", dnEntry("2002", time.Hour), stroomKey(key, "1000", time.Hour))
	if got := f.accepts(from(stranger), ""); got.Scheme != "" {
		t.Errorf("no credential gives %+v", got)
	}
	f.accepts(from(stranger, senderDN), "")
	f.accepts(from(proxy, bearer(key), senderDN), "1000")
	f.accepts(from(proxy, bearer(key), otherDN), "1000")
	f.accepts(from(proxy, otherDN), "") // as in Stroom, an unlisted certificate is no credential
	f.refuses(from(proxy, bearer(newKey()), senderDN), 313, "")
	f.refuses(from(proxy, bearer("junk"), senderDN), 313, "starts with sdk_")
	f.refuses(from(stranger, "Authorization: Basic YTpi"), 313, "receive.enabledAuthenticationTypes")
	f.refuses(from(stranger, bearer(key), bearer(key)), 313, "repeated")
	f.refuses(from(proxy, bearer(key), "X-SSL-Client-Verify: FAILED:revoked"), 310, "")
}

func TestCERTIFICATETakesAnyVerifiedCertificateAfterTheIdentities(t *testing.T) {
	f := newFixture(t, enabling("certificate", " CERTIFICATE_IDENTITY", "DATA_FEED_KEY"))
	f.put("a.json", dnEntry("2002", time.Hour))
	f.accepts(from(proxy, senderDN), "2002")
	if got := f.accepts(from(proxy, otherDN, "AccountId: 2002"), "Other"); got.Owner != "" || got.Scheme != "CERTIFICATE" {
		t.Errorf("got %+v", got)
	}
	f.refuses(from(proxy, otherDN, bearer(newKey())), 313, "")
	f.refuses(from(proxy, "X-SSL-CLIENT-S-DN: O=Acme"), 310, "no common name")
}

// tokens is a scheme from outside the package.
type tokens struct{}

func (tokens) Authenticate(r *auth.Request) (*auth.Principal, error) {
	switch r.Bearer() {
	case "good":
		return &auth.Principal{Scheme: "TOKEN", User: "jo"}, nil
	case "bad":
		return nil, auth.Unauthorized(auth.CodeBadToken, "bad token")
	case "broken":
		return &auth.Principal{User: "jo"}, errors.New("inner detail")
	}
	return nil, nil
}

func withTokens(o *auth.Options) { o.Extra = []auth.Scheme{{Name: "TOKEN", Authenticator: tokens{}}} }

func TestExtraSchemesTakePartOnlyIfEnabled(t *testing.T) {
	f := newFixture(t, withTokens, enabling("CERTIFICATE_IDENTITY", "TOKEN"))
	f.put("a.json", dnEntry("2002", time.Hour))
	f.accepts(from(proxy, bearer("good"), otherDN), "jo")
	f.accepts(from(proxy, bearer("good"), senderDN), "2002")
	f.refuses(from(proxy, bearer("bad"), senderDN), 311, "bad token")
	f.refuses(withKey(newKey()), 312, "")
	f.refuses(withKey("broken"), 999, "could not be checked")
	newFixture(t, withTokens, enabling("DATA_FEED_KEY")).refuses(withKey("good"), 313, "")
	newFixture(t, enabling("DATA_FEED_KEY")).refuses(from(proxy, senderDN), 303, "")
}

func TestNoCredentialGetsTheCodeOfTheEnabledTypes(t *testing.T) {
	for schemes, code := range map[string]int{
		"CERTIFICATE": 300, "CERTIFICATE CERTIFICATE_IDENTITY": 300, "TOKEN": 301, "TOKEN CERTIFICATE": 302, "DATA_FEED_KEY": 303,
		"DATA_FEED_KEY CERTIFICATE_IDENTITY": 304,
	} {
		newFixture(t, withTokens, enabling(strings.Fields(schemes)...)).refuses(from(stranger), code, "required")
	}
}

func TestAFloodOfRefusalsIsPacedAndGoodSendersAreNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // the clock moves only while a request is held
		f, start := newFixture(t), time.Now()
		f.put("a.json", dnEntry("2002", time.Hour))
		for range 1000 {
			f.refuses(from(stranger), 304, "")
			f.accepts(from(proxy, senderDN), "2002")
		}
		if took := time.Since(start).Round(100 * time.Millisecond); took != 3*time.Second {
			t.Errorf("600 refusals beyond the burst took %v", took)
		}
	})
}

func TestABadSettingIsNamed(t *testing.T) {
	for want, spoil := range map[string]func(*auth.Config){
		`enabledAuthenticationTypes: "KEY" is unknown`: func(c *auth.Config) { c.EnabledAuthenticationTypes = []string{"KEY"} },
		"enabledAuthenticationTypes is empty":          func(c *auth.Config) { c.EnabledAuthenticationTypes = nil },
		"enabledAuthenticationTypes lists TOKEN":       func(c *auth.Config) { c.EnabledAuthenticationTypes = []string{"TOKEN"} },
		"allowedCertificateProviders":                  func(c *auth.Config) { c.AllowedCertificateProviders = []string{"10.0.0.0/33"} },
		"dataFeedOwnerMetaKey":                         func(c *auth.Config) { c.DataFeedOwnerMetaKey = "a b" },
		"x509CertificateDnHeader":                      func(c *auth.Config) { c.X509CertificateDnHeader = "a b" },
		"x509CertificateDnFormat":                      func(c *auth.Config) { c.X509CertificateDnFormat = "DER" },
		"maxKeysWithoutOwner":                          func(c *auth.Config) { c.MaxKeysWithoutOwner = -1 },
		"slowHashCpuPercent":                           func(c *auth.Config) { c.SlowHashCPUPercent = 0 },
	} {
		c := auth.DefaultConfig()
		spoil(&c)
		if _, err := auth.New(auth.Options{Config: c}); err == nil || !strings.Contains(err.Error(), "receive."+want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
