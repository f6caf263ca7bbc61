package receive_test

import (
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"feedgate/test/testcert"
)

func TestHeadersThenQueryBecomeMeta(t *testing.T) {
	n := start(t, nil)
	r := n.do(http.MethodPost, "/datafeed?system=query&Note=a+b%0AAccountId:1;c&odd=100%", strings.NewReader("a=b"),
		"System: header", "schemaversion: 2", "Content-Type: application/x-www-form-urlencoded",
		"X-SSL-Client-V-End: Dec  2 11:11:11 2030 GMT").is(t, "200/0")
	got, receipt := n.stored(1)[0], strings.TrimSpace(r.body)
	got.has(t, "Feed:F", "System:query", "SchemaVersion:2", "Note:a b AccountId:1;c", "odd:100%", "a",
		"AccountId:1000", "Classification:fixed", "UploadUserId:1000", "UploadUsername:1000",
		"RemoteDN:CN=Sender", "RemoteCertExpiry:2030-12-02T11:11:11.000Z", "RemoteAddress:127.0.0.1", "RemoteHost:127.0.0.1",
		"ReceiptId:"+receipt, "ReceiptIdPath:"+receipt, "ReceivedPath:n1", "ReceivedTimeHistory:"+got.meta.Get("ReceivedTime"))
	stamps := got.meta.Get("ReceivedTime") + " " + got.meta.Get("GUID")
	if !regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z [-0-9a-f]{36}$`).MatchString(stamps) || got.data != "a=b" {
		t.Fatalf("got %q and the data %q", stamps, got.data)
	}
}

// sendEveryWay gives the entries as headers (those that can be), as a query and in a zip's meta file.
func sendEveryWay(t *testing.T, n *node, keys []string, value string, extra ...string) []item {
	var headers []string
	var query, file strings.Builder
	for _, key := range keys {
		if regexp.MustCompile(`^[\w-]+$`).MatchString(key) && key != "Authorization" && key != dnHeader {
			headers = append(headers, key+": "+value)
		}
		fmt.Fprintf(&query, "%s=%s&", url.QueryEscape(key), url.QueryEscape(value))
		fmt.Fprintf(&file, "%s:%s\n", key, value)
	}
	n.post("x", append(headers, extra...)...).is(t, "200/0")
	n.do(http.MethodPost, "/datafeed?"+query.String(), strings.NewReader("x"), extra...).is(t, "200/0")
	n.post(zipped("1.dat", "x", "1.meta", file.String()), append(extra, "Compression: ZIP")...).is(t, "200/0")
	return n.stored(3)
}

func TestCredentialsNeverBecomeMeta(t *testing.T) {
	keys := []string{"Authorization", " authorization ", "Proxy-Authorization", "Cookie", "X-API-KEY", "x_api_key", "apiKey",
		"X-Deltix-ApiKey", "X-Deltix-Signature", "key", "access_token", "accessToken", "password", "X-SSL-CERT", dnHeader, "Referer"}
	for _, got := range sendEveryWay(t, start(t, nil), keys, "hush") {
		if file := string(got.meta.Encode()); strings.Contains(file, "hush") || strings.Contains(strings.ToLower(file), "x-ssl") {
			t.Errorf("the meta is:\n%s", file)
		}
	}
	feedKey := "sdk_000_" + strings.Repeat("K", 128)
	for _, got := range sendEveryWay(t, start(t, nil), []string{"Mistaken", feedKey}, "Bearer "+feedKey) {
		got.has(t, "Mistaken", feedKey)
	}
}

func TestTransportHeadersDoNotBecomeMeta(t *testing.T) {
	n := start(t, nil)
	n.post(gzipped("x"), "Compression: GZIP", "Content-Encoding: gzip", "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: 5", "TE: trailers").is(t, "200/0")
	n.stored(1)[0].has(t, "Compression", "Content-Encoding", "Content-Length", "Connection", "X-Hop", "Keep-Alive", "TE")
}

func TestSenderCannotChooseWhoItIs(t *testing.T) {
	protected := []string{"AccountId", "UploadUserId", "UploadUsername", "RemoteDN", "RemoteCertExpiry", "RemoteAddress", "RemoteHost"}
	keys := []string{"Accountİd", "Accountıd", "UploadUſerId", "x\rAccountId", "x\u2028AccountId", "\uFEFFAccountId", "AccountId\x01", "AccountId:1"}
	for _, key := range protected {
		keys = append(keys, key, strings.ToLower(key), " "+key+"\t", key+"\u00a0")
	}
	for _, anonymous := range []bool{false, true} {
		n := start(t, func(s *setup) {
			s.Config.TrustedForwarders, s.Config.Auth.AuthenticationRequired = []string{"edge"}, !anonymous
		})
		extra := []string{"GUID: mine", "Classification: forged"}
		if anonymous {
			extra = []string{"GUID: mine", dnHeader}
		}
		for _, got := range sendEveryWay(t, n, keys, "forged", extra...) {
			for key, value := range got.meta.All() {
				// The loosest reader trims and folds Unicode.
				loose := strings.ToLower(strings.ToUpper(strings.TrimFunc(key, func(r rune) bool { return r <= ' ' || r > '~' })))
				if strings.Contains(value, "forged") && strings.Contains(strings.ToLower(" "+strings.Join(protected, " ")+" classification "), " "+loose+" ") {
					t.Errorf("anonymous %v: %q is %q", anonymous, key, value)
				}
			}
			got.has(t, "GUID:mine", "RemoteAddress:127.0.0.1")
		}
	}
}

func TestForwardedItemsKeepTheirHistoryAndOnlyATrustedForwarderTheirSender(t *testing.T) {
	edge := start(t, func(s *setup) { s.NodeName = "first" })
	first := strings.TrimSpace(edge.post("x").body)
	original := edge.stored(1)[0].meta
	original.Set("RemoteAddress", "192.0.2.1")
	aggregate := zipped("1.meta", string(original.Encode()), "1.dat", "x", "2.meta", "UploadUserId:alice\nReceiptId:old", "2.dat", "y", "3.dat", "z")
	headers := []string{"Compression: ZIP", dnHeader + ": CN=Edge", "AccountId: edge"}

	n := start(t, func(s *setup) { s.Config.TrustedForwarders = []string{"edge"} })
	second := strings.TrimSpace(n.post(aggregate, headers...).body)
	n.post(aggregate, headers...)
	items := n.stored(6)
	items[0].has(t, "AccountId:1000", "UploadUserId:1000", "RemoteDN:CN=Sender", "RemoteAddress:192.0.2.1", "Site:north",
		"GUID:"+original.Get("GUID"), "ReceiptId:"+second, "ReceiptIdPath:"+first+","+second, "ReceivedPath:first,n1",
		"ReceivedTimeHistory:"+original.Get("ReceivedTime")+","+items[0].meta.Get("ReceivedTime"))
	items[1].has(t, "UploadUserId:alice", "AccountId", "RemoteDN", "ReceiptIdPath:old,"+second)
	items[2].has(t, "UploadUserId:edge", "AccountId:edge", "RemoteDN:CN=Edge")
	if resent := items[3].meta; !strings.HasPrefix(resent.Get("ReceiptIdPath"), first+",") || resent.Get("GUID") != original.Get("GUID") {
		t.Errorf("the resend cannot be recognised: %s", resent.Encode())
	}

	n = start(t, nil)
	second = strings.TrimSpace(n.post(aggregate, headers...).body)
	n.stored(3)[0].has(t, "AccountId:edge", "UploadUserId:edge", "RemoteDN:CN=Edge", "RemoteAddress:127.0.0.1", "ReceiptIdPath:"+first+","+second)
}

func TestCertificateOverHTTP2(t *testing.T) {
	ca := testcert.NewCA(t)
	n := startWithTLS(t, ca)
	cert := ca.Client(t, pkix.Name{CommonName: "Edge"})
	n.scheme, n.client.Transport = "https://", &http.Transport{TLSClientConfig: ca.ClientConfig(cert), ForceAttemptHTTP2: true}
	data := noise(2 << 20)
	n.post(data, dnHeader, "Feed").is(t, "406/100")
	if r := n.post(data, dnHeader).is(t, "200/0"); r.ProtoMajor != 2 || n.stored(1)[0].data != data {
		t.Fatalf("the data did not arrive whole over HTTP/2, but %s", r.Proto)
	}
	n.stored(1)[0].has(t, "RemoteDN:CN=Edge", "RemoteCertExpiry:"+cert.TLS.Leaf.NotAfter.UTC().Format("2006-01-02T15:04:05.000Z"))
}

func TestFeedNameGeneration(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.FeedNameGenerationEnabled, s.Config.Auth.AuthenticationRequired = true, false })
	parts := []string{"AccountId: claimed", "Component: av scanner", "Format: x-ml/é", "Schema: event_logging"}
	n.post("x", append(parts, "Feed")...).is(t, "200/0")
	n.post("x", append(parts, "Feed", dnHeader)...).is(t, "200/0")
	n.post("x", parts...).is(t, "200/0")
	n.post("x", append(parts, "Feed", "Format")...).is(t, "406/103", "Format")
	items := n.stored(3)
	items[0].has(t, "Feed:1000-AV_SCANNER-X_ML__-EVENT_LOGGING")
	items[1].has(t, "Feed:CLAIMED-AV_SCANNER-X_ML__-EVENT_LOGGING", "AccountId")
	items[2].has(t, "Feed:F")
}
