package receive_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/pires/go-proxyproto"

	"feedgate/test/testutil"
)

func sendRaw(t *testing.T, n *node, opening, headers string) reply {
	conn, err := net.Dial("tcp", n.address)
	must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, opening+"POST /datafeed HTTP/1.1\r\nHost: x\r\nFeed: F\r\nContent-Length: 1\r\n"+headers+"\r\nx")
	must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	return readReply(t, response, err)
}

func TestThePROXYProtocolGivesTheAddressAndNoMoreTrust(t *testing.T) {
	n := start(t, func(s *setup) {
		a := &s.Config.Auth
		a.AuthenticationRequired, a.ProxyProtocol, a.TrustedProxies, a.AllowedCertificateProviders = false, true, []string{"127.0.0.1"}, []string{"192.0.2.9"}
		s.server.Relays = netip.Addr.IsLoopback
	})
	binary, err := proxyproto.HeaderProxyFromAddrs(2, &net.TCPAddr{IP: net.ParseIP("2001:db8::7")}, &net.TCPAddr{IP: net.IPv6loopback}).Format()
	must(t, err)
	const forged = "X-Forwarded-For: 10.0.0.1\r\n" + dnHeader + ": CN=Sender\r\n"
	for i, c := range [][3]string{
		{"PROXY TCP4 192.0.2.7 127.0.0.1 5000 80\r\n", forged, "192.0.2.7"}, {string(binary), forged, "2001:db8::7"},
		{"PROXY TCP4 192.0.2.9 127.0.0.1 5000 80\r\n", forged, "10.0.0.1"}, {"PROXY UNKNOWN\r\n", "", "127.0.0.1"}, {"", "", "127.0.0.1"},
	} {
		sendRaw(t, n, c[0], c[1]).is(t, "200/0")
		if got := n.stored(i + 1)[i].meta; got.Get("RemoteAddress") != c[2] || got.Get("RemoteDN") != "" {
			t.Errorf("%q: %s", c[0], got.Encode())
		}
	}
}

func TestAPROXYLineThatIsNotExpectedNamesTheSetting(t *testing.T) {
	n := start(t, nil)
	sendRaw(t, n, "PROXY TCP4 192.0.2.7 127.0.0.1 5000 80\r\n", "").is(t, "400/")
	testutil.Until(t, "the log names it", func() bool { return strings.Contains(n.log.String(), "receive.proxyProtocol") })
}

func TestNoBalancersCertificateHeaderBecomesMeta(t *testing.T) {
	n := start(t, func(s *setup) {
		s.Config.Auth.X509CertificateDnHeader, s.Config.Auth.X509CertificateHeader = dnHeader, "Leaf"
	})
	headers := []string{"Client-Certified: yes", "Leaf: -", "Misplaced: sak_0123456789_" + strings.Repeat("A", 128)}
	for name := range strings.FieldsSeq(`X-Forwarded-Client-Cert X-Forwarded-Tls-Client-Cert X-Forwarded-Tls-Client-Cert-Info Client-Cert-Chain
		X-Amzn-Mtls-Clientcert-Serial-Number X-SSL-Issuer Ssl-Client-Subject-Dn X-Client-Cert X-Tls-Client-Subject`) {
		headers = append(headers, name+": secret")
	}
	n.post("x", headers...).is(t, "200/0")
	if got := string(n.stored(1)[0].meta.Encode()); strings.Contains(got, "secret") || strings.Contains(got, "Leaf") || strings.Contains(got, "sak_") ||
		!strings.Contains(got, "Client-Certified:yes") {
		t.Error(got)
	}
}
