package stroomproxy_test

import (
	"fmt"
	"strings"
	"testing"

	"feedgate/cmd/feedgate/internal/stroomproxy"
	"feedgate/test/testutil"
)

func convert(t *testing.T, text string) stroomproxy.Result {
	t.Helper()
	result, err := stroomproxy.Convert(text, "/etc/proxy", func(name string) (string, bool) {
		value, set := map[string]string{"HOME": "/home/p", "HOST": "stroom.example", "KEY": "hush", "feed": "x"}[name]
		return value, set
	})
	testutil.Must(t, err, result.Fault)
	if all := fmt.Sprint(result); strings.Contains(all, "hush") {
		t.Errorf("a secret is shown: %s", all)
	}
	return result
}

func has(t *testing.T, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if text := strings.Join(strings.Fields(fmt.Sprint(got)), " "); !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%v", part, got)
		}
	}
}

func TestTheSmallestSiteKeepsStroomProxysDefaults(t *testing.T) {
	r := convert(t, `proxyConfig: {downstreamHost: {hostname: ${HOST}, apiKey: ${KEY}}, forwardHttpDestinations: [{name: stroom}]}`)
	has(t, r.Settings, "listen: 0.0.0.0:8090", "adminListen: 0.0.0.0:8091", `hostname: stroom.example apiKey: "${KEY}"`,
		"enabledAuthenticationTypes: [TOKEN, CERTIFICATE]", "uploadUserPrefix: data-feed-identity-", "metaTypes: [Context, Detections,",
		"receiptCheckMode: FEED_STATUS", "aggregationFrequency: 10m", "name: stroom livenessCheckEnabled: true", "dirs: [/etc/proxy/zip_file_ingest]")
	has(t, r.Attention, "allowedCertificateProviders", "path.home")
}

func TestAFullSite(t *testing.T) {
	r := convert(t, `
server:
  applicationConnectors:
  - {type: http, port: 80}
  - {type: https, port: "${PORT:-8443}", bindHost: "::1", keyStorePath: ~/s.jks, keyStorePassword: pw, keyStoreType: JKS, certAlias: a,
     trustStorePath: ca.jks, trustStorePassword: pw, needClientAuth: true, supportedProtocols: [TLSv1.2]}
jerseyClients:
  default: &client {timeout: 1s, tls: {trustStorePath: /ca.jks, trustStorePassword: "${KEY}", verifyHostname: false}}
proxyConfig:
  proxyId: proxy_1
  path: {home: /opt/proxy}
  receive: {enabledAuthenticationTypes: [DATA_FEED_KEY, TOKEN], dataFeedKeysDir: keys, metaTypes: [Raw Events], maxRequestSize: 1.0G,
    receiptCheckMode: receipt_policy, fallbackReceiveAction: REJECT, allowedCertificateProviders: [10.0.0.1], x509CertificateHeader: X-Cert}
  downstreamHost: {hostname: h, port: "443", pathPrefix: "", maxCachedKeyAge: 60000}
  aggregator: {enabled: false}
  security: {authentication: {openId: {identityProviderType: EXTERNAL_IDP, clientId: c, clientSecret: "${KEY}",
    openIdConfigurationEndpoint: "https://idp/.well-known/openid-configuration"}}}
  forwardHttpDestinations:
  - {name: a, forwardUrl: /stroom/datafeeddirect, instant: true, addOpenIdAccessToken: true, livenessCheckEnabled: false, queue: {maxRetryAge: P7D},
     httpClient: {<<: *client, proxy: {host: p, port: 3128, auth: {username: "u@x", password: "${KEY}"}}}}
  - {name: b, enabled: false, forwardUrl: ""}
  forwardFileDestinations:
  - {name: f, path: out, subPathTemplate: {enabled: true, pathTemplate: "${year}/${feed}"}}
  sqsConnectors: [{queueName: q}]
  novelty: {secret: hush}
`)
	has(t, r.Settings, "nodeName: proxy-1", "listen: '[::1]:8443' tlsCert: /home/p/s.jks tlsKeyPassword: pw tlsKeyAlias: a tlsClientCa: /opt/proxy/ca.jks",
		"tlsRequireClientCert: true tlsMinVersion: 1.2 tlsMaxVersion: 1.2", `maxCachedKeyAge: 60000ms tlsCa: /ca.jks tlsCaPassword: "${KEY}"`,
		"dataFeedIdentitiesDir: /opt/proxy/keys", "x509CertificateHeader: X-Cert", "metaTypes: [Raw Events]", "RECEIPT_POLICY fallbackReceiveAction: REJECT",
		"issuer-uri: https://idp", "maxItemsPerAggregate: 1", "addOpenIdAccessToken: true tlsCa: /ca.jks", "proxyUrl: http://u%40x@p:3128", `proxyPassword: "${KEY}"`,
		"name: b enabled: false", `path: /opt/proxy/out subPathTemplate: "${year}/${feed}"`)
	has(t, r.Attention, "applicationConnectors[1]", "verifyHostname", "instant", "sqsConnectors")
	has(t, r.NotCarried, "forwardHttpDestinations[1].queue:", "proxyConfig.novelty.secret:")
}

func TestEarlierReleasesAndAProxyOnItsOwn(t *testing.T) {
	r := convert(t, `proxyConfig: {feedStatus: {url: "http://s:8080/api/feedStatus/v1", apiKey: k, defaultStatus: Reject},
  forwardHttpDestinations: [{name: a, forwardUrl: "http://s/datafeed"}]}`)
	has(t, r.Settings, "scheme: http hostname: s port: 8080 apiKey: k", "/v1/getFeedStatus", "fallbackReceiveAction: REJECT")
	if strings.Contains(r.Settings, "liveness") || strings.Contains(r.Settings, "dirScanner") {
		t.Error(r.Settings)
	}
	r = convert(t, `proxyConfig: {downstreamHost: {enabled: false, hostname: h}, receive: {fallbackReceiveAction: DROP}, dirScanner: {enabled: false}}`)
	has(t, r.Settings, "enabledAuthenticationTypes: [CERTIFICATE]", "receiptCheckMode: DROP_ALL")
	has(t, r.Attention, "no destination")
	if _, err := stroomproxy.Convert("listen: x", "", nil); err == nil {
		t.Error("feedgate's own settings were converted")
	}
}
