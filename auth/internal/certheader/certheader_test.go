package certheader_test

import (
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"feedgate/auth/internal/certheader"
	"feedgate/test/testcert"
)

func TestEachBalancersHeaders(t *testing.T) {
	leaf := testcert.NewCA(t).Client(t, pkix.Name{Organization: []string{"Acme"}, CommonName: "s"}).TLS.Leaf
	armoured, bare := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw})), base64.StdEncoding.EncodeToString(leaf.Raw)
	const name, ends = "CN=s,O=Acme", " 2030-12-02 11:11:11"
	whole := name + " " + leaf.NotAfter.Format(time.DateTime)
	for _, c := range []struct{ want, headers string }{
		{name + ends, "S: /O=Acme/CN=s\nX-SSL-Client-Verify: SUCCESS\nX-SSL-Client-V-End: Dec  2 11:11:11 2030 GMT"},
		{name + ends, "S: \"/O=Acme/CN=s\"\nX-SSL-Client-Verify: 0\nX-SSL-Client-NotAfter: \"301202111111Z\""},
		{name + ends, "S: CN=s,O=Acme\nX-SSL-Client-V-End: 20301202111111Z"},
		{"none", "S: \"\"\nX-SSL-Client-Verify: 0"}, {"none", "S: (null)\nX-SSL-Client-Verify: NONE"}, {"none", "S: {http.request.tls.client.subject}"},
		{"did not verify", "S: /CN=s\nX-SSL-Client-Verify: 10"}, {"did not verify", "X-SSL-Client-Verify: 21"}, {"did not verify", "S: /CN=s\nX-SSL-Client-Verify: "},
		{"did not verify", "W: " + bare + "\nX-SSL-Client-Verify: FAILED:expired"}, {"repeated", "W: " + bare + "\nW: " + bare},
		{name, `S: By=spiffe://a;Hash=ab;Subject="CN=s,O=Acme";DNS=a;DNS=b`}, {`CN=a\"\;b,O=Acme`, `S: Hash=ab;Subject="CN=a\"\;b,O=Acme"`},
		{"alternative name", `S: Hash=ab;Subject="CN=m";URI=spiffe://a;Cert=` + bare},
		{name + " 0001-", "S: CN=s,O=Acme\nX-SSL-Client-NotAfter: 301202111111Z\nX-SSL-Client-V-End: Dec  2 11:11:11 2099 GMT"},
		{"SANITIZE_SET", `S: Hash=ab;Subject="CN=admin",Hash=cd;Subject="CN=s"`}, {"no Subject", "S: Hash=ab;URI=spiffe://a"},
		{"repeated", `S: Hash=ab;Subject="CN=s";Subject="CN=admin"`}, {whole, `S: Hash=ab;Cert="` + url.PathEscape(armoured) + `"`},
		{"CN=s,serialNumber=1,O=Acme" + ends, "S: " + url.QueryEscape(`Subject="O=Acme,SN=1,CN=s";NA="1922440271",Subject="CN=ca"`)},
		{whole, "W: " + url.PathEscape(armoured)}, {whole, "W: " + strings.ReplaceAll(armoured, "\n", " ")}, {whole, "W: " + bare + "," + bare},
		{whole, "W: " + url.QueryEscape(bare)}, {whole, "W: :" + bare + ":\nS: CN=admin"}, {"W header cannot be used", "W: " + bare[:100]},
	} {
		if got := read(certheader.NewNames("S", "W"), c.headers, time.Now); !strings.Contains(got, c.want) {
			t.Errorf("%.200q: %s, want %s", c.headers, got, c.want)
		}
	}
	const alb = "X-Amzn-Mtls-Clientcert-Subject"
	if got := read(certheader.NewNames(alb, ""), alb+": "+name+"\nX-Amzn-Mtls-Clientcert-Validity: NotBefore=2020-01-01T00:00:00Z;NotAfter=2030-12-02T11:11:11Z", time.Now); got != name+ends {
		t.Errorf("ALB: %s", got)
	}
	if got := read(certheader.NewNames("", "W"), "S: "+name+"\nX-SSL-CERT: "+bare, time.Now); got != "none" {
		t.Errorf("headers that the settings do not name: %s", got)
	}
	if got := read(certheader.NewNames("", "W"), "W: "+bare, func() time.Time { return leaf.NotAfter.Add(time.Second) }); !strings.Contains(got, "expired") {
		t.Errorf("after its end: %s", got)
	}
}

func read(names certheader.Names, lines string, now func() time.Time) string {
	h := http.Header{}
	for line := range strings.SplitSeq(lines, "\n") {
		key, value, _ := strings.Cut(line, ": ")
		h.Add(key, value)
	}
	c, err := names.Read(h, now)
	if err != nil {
		return err.Error()
	} else if c == nil {
		return "none"
	}
	return fmt.Sprint(c.Name, " ", c.NotAfter.UTC().Format(time.DateTime))
}
