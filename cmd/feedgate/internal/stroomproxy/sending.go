package stroomproxy

import (
	"cmp"
	"net"
	"net/url"
	"slices"
	"strings"

	"feedgate/auth"
	"feedgate/forward/destination"
)

func (c *conversion) keyStore(out section, prefix string, tls setting) {
	if store := tls.get("keyStorePath"); store.isSet() {
		out.set(prefix+"tlsCert", c.path(store))
		out.set(prefix+"tlsKeyPassword", tls.get("keyStorePassword").secret())
	}
	tls.get("keyStoreType").skip() // the content tells
}

// client carries the TLS files and the proxy of one of Dropwizard's HTTP clients.
func (c *conversion) client(out section, prefix string, client setting, address string) {
	tls := client.get("tls").or(client.get("sslConfig"))
	if strings.HasPrefix(strings.ToLower(address), "http:") {
		if tls.isSet() {
			tls.skip()
			c.NotCarried = append(c.NotCarried, tls.path+": its server is reached without TLS")
		}
	} else {
		c.keyStore(out, prefix, tls)
		out.set(prefix+"tlsKeyAlias", tls.get("certAlias").text())
		out.set(prefix+"tlsCa", c.path(tls.get("trustStorePath")))
		out.set(prefix+"tlsCaPassword", tls.get("trustStorePassword").secret())
		tls.get("trustStoreType").skip()
		if verify := tls.get("verifyHostname").or(tls.get("hostnameVerificationEnabled")); !verify.flag(true) {
			c.attend(verify, "feedgate always checks the server's name; if its certificate has another, give that as tlsServerName")
		}
		if selfSigned := tls.get("trustSelfSignedCertificates"); selfSigned.flag(false) {
			c.attend(selfSigned, "feedgate always checks the server's authority; give a self-signed certificate as tlsCa")
		}
	}
	if proxy := client.get("proxy"); proxy.get("host").isSet() {
		user := ""
		if name := proxy.get("auth.username").text(); name != "" {
			user = url.User(name).String() + "@"
			out.set(prefix+"proxyPassword", proxy.get("auth.password").secret())
		}
		host := net.JoinHostPort(proxy.get("host").text(), cmp.Or(proxy.get("port").text(), "80"))
		out.set(prefix+"proxyUrl", cmp.Or(proxy.get("scheme").text(), "http")+"://"+user+host)
		if exceptions := proxy.get("nonProxyHosts"); exceptions.isSet() {
			c.attend(exceptions, "a proxy is set for each server; remove %sproxyUrl if its server is among these", prefix)
		}
	}
}

func (c *conversion) jerseyClient(names ...string) setting {
	found := c.proxy.get("restClient") // of 7.0 and 7.1
	for _, name := range append([]string{"DEFAULT"}, names...) {
		found = c.root.get("jerseyClients." + name).or(found)
	}
	return found
}

// downstream takes the host from the feed status URL of a release before 7.11.
func (c *conversion) downstream() {
	host, status, out := c.proxy.get("downstreamHost"), c.proxy.get("feedStatus"), c.out
	statusURL, address := status.get("url").peek(), ""
	old, _ := url.Parse(statusURL)
	switch {
	case !host.get("enabled").flag(true):
		host.skip()
		return
	case host.get("hostname").isSet():
		out.carry("downstreamHost.", host, "scheme", "hostname", "port", "pathPrefix")
		address = host.get("scheme").text() + ":"
	case old != nil && old.Hostname() != "":
		address = statusURL
		out.set("downstreamHost.scheme", old.Scheme)
		out.set("downstreamHost.hostname", old.Hostname())
		out.set("downstreamHost.port", old.Port())
		if prefix, _, found := strings.Cut(old.Path, "/api/"); found {
			out.set("downstreamHost.pathPrefix", prefix)
		}
	default:
		return
	}
	c.hasDownstream = true
	out.set("downstreamHost.apiKey", cmp.Or(host.get("apiKey").secret(), status.get("apiKey").secret()))
	out.carry("downstreamHost.", host, "apiKeyVerificationUrl")
	out.carryDurations("downstreamHost.", host, "maxCachedKeyAge", "maxPersistedKeyAge", "noFetchIntervalAfterFailure")
	c.client(out, "downstreamHost.", c.jerseyClient("FEED_STATUS", "DOWNSTREAM"), address)
	if statusURL = strings.TrimSuffix(status.get("url").text(), "/"); strings.HasSuffix(statusURL, "/v1") || strings.HasSuffix(statusURL, "/v2") {
		statusURL += "/getFeedStatus"
	}
	out.set("feedStatus.url", statusURL)
	if size := status.get("feedStatusCache.maximumSize").text(); size != "1000" { // the default, which here is larger
		out.set("feedStatus.feedStatusCache.maximumSize", size)
	}
	out.carry("receiptPolicy.", c.proxy.get("receiptPolicy"), "receiveDataRulesUrl")
	out.carryDurations("receiptPolicy.", c.proxy.get("receiptPolicy"), "syncFrequency")
}

func (c *conversion) openIDSection() setting { return c.proxy.get("security.authentication.openId") }

func (c *conversion) issuer() string {
	o := c.openIDSection()
	if !strings.EqualFold(o.get("identityProviderType").text(), "EXTERNAL_IDP") {
		return ""
	}
	base, found := strings.CutSuffix(o.get("openIdConfigurationEndpoint").peek(), "/.well-known/openid-configuration")
	if !found {
		base = ""
	}
	return cmp.Or(o.get("issuer").text(), base)
}

func (c *conversion) takesSSO() bool {
	r := c.receiveSection()
	return c.issuer() != "" && r.get("tokenAuthenticationEnabled").flag(true) &&
		slices.Contains(r.get("enabledAuthenticationTypes").list(auth.SchemeToken), auth.SchemeToken)
}

func (c *conversion) openID() {
	const own, senders = "security.authentication.openId.", "security.oauth2.provider."
	o, out := c.openIDSection(), c.out
	if !strings.EqualFold(o.get("identityProviderType").text(), "EXTERNAL_IDP") {
		o.skip()
		return
	}
	endpoint := o.get("tokenEndpoint").or(o.get("openIdConfigurationEndpoint"))
	if c.hasOpenID = o.get("clientId").isSet() && endpoint.isSet(); c.hasOpenID {
		out.carry(own, o, "openIdConfigurationEndpoint", "tokenEndpoint", "clientId", "formTokenRequest")
		out.set(own+"clientSecret", o.get("clientSecret").secret())
		out.setList(own+"clientCredentialsScopes", o.get("clientCredentialsScopes").list())
		c.client(out, own, c.jerseyClient("OPEN_ID"), endpoint.peek())
	}
	if !c.takesSSO() {
		return
	}
	out.set("spring.security.oauth2.resourceserver.jwt.issuer-uri", c.issuer())
	out.set(senders+"configUrl", o.get("openIdConfigurationEndpoint").text())
	out.set(senders+"jwksUrl", o.get("jwksUri").text())
	if audiences := o.get("allowedAudiences").list(); o.get("validateAudience").flag(true) {
		if out.set(senders+"audience", append(audiences, o.get("clientId").text())[0]); len(audiences) > 1 {
			c.attend(o.get("allowedAudiences"), "feedgate takes one audience, and has taken the first")
		}
	}
	if claim := o.get("uniqueIdentityClaim").text(); claim != "sub" {
		out.set(senders+"usernameClaim", claim)
	}
	out.setList(senders+"defaultAuthorities", []string{auth.AuthorityWrite})
	c.attend(o.get("issuer"), "senders' tokens are checked by %s*, and their UploadUserId now begins with sso:; "+
		"a token must have the audience, and the provider is trusted by the system's authorities", senders)
}

func (c *conversion) destinations() {
	a, out := c.proxy.get("aggregator"), c.out
	out.set("aggregator.aggregationFrequency", cmp.Or(duration(a.get("maxAggregateAge")), duration(a.get("aggregationFrequency")), "10m"))
	a.get("aggregationFrequency").skip() // beside maxAggregateAge, it was only how often that was looked at
	if out.carry("aggregator.", a, "maxItemsPerAggregate", "maxUncompressedByteSize"); !a.get("enabled").flag(true) {
		out.set("aggregator.maxItemsPerAggregate", "1")
	}
	enabled := 0
	for _, kind := range []struct {
		list, oldType string
		carry         func(section, setting)
	}{{"forwardHttpDestinations", "post", c.httpDestination}, {"forwardFileDestinations", "file", c.fileDestination}} {
		older := slices.DeleteFunc(c.proxy.get("forwardDestinations").items(), func(d setting) bool { return d.get("type").text() != kind.oldType })
		for _, d := range append(c.proxy.get(kind.list).items(), older...) {
			item := out.add(kind.list)
			if item.set("name", d.get("name").text()); d.get("enabled").flag(true) {
				enabled++
			} else {
				item.setFlag("enabled", false)
			}
			if instant := d.get("instant"); instant.flag(false) {
				c.attend(instant, "feedgate always stores data before its 200; for a short delay, lower aggregator.aggregationFrequency")
			}
			kind.carry(item, d)
		}
	}
	if enabled == 0 {
		c.attend(c.proxy.get("forwardHttpDestinations"), "no destination is enabled; add one, or give --output-dir")
	}
}

func (c *conversion) httpDestination(out section, d setting) {
	address := d.get("forwardUrl").text()
	out.set("forwardUrl", address)
	out.set("apiKey", d.get("apiKey").secret())
	if token := d.get("addOpenIdAccessToken"); token.flag(false) && c.hasOpenID {
		out.setFlag("addOpenIdAccessToken", true)
	} else if token.flag(false) {
		c.attend(token, "there is no OpenID client to get a token as; set security.authentication.openId, or apiKey")
	}
	if !strings.Contains(address, "://") {
		address = c.proxy.get("downstreamHost.scheme").peek() + ":"
	}
	c.client(out, "", d.get("httpClient").or(d), address)
	out.set("responseTimeout", duration(d.get("httpClient.timeout")))
	out.set("connectTimeout", duration(d.get("httpClient.connectionTimeout")))
	if headers := d.get("forwardHeadersAdditionalAllowSet"); headers.isSet() {
		out.setList("forwardHeadersAdditionalAllowSet", headers.list())
	}
	status := d.get("livenessCheckUrl")
	if d.get("livenessCheckEnabled").flag(status.isSet() || c.proxy.get("downstreamHost").isSet()) { // on by default from 7.11
		out.setFlag("livenessCheckEnabled", true)
		out.set("livenessCheckUrl", status.text())
		out.carryDurations("", d.get("queue"), "livenessCheckInterval")
	}
}

func (c *conversion) fileDestination(out section, d setting) {
	out.set("path", c.path(d.get("path")))
	template := d.get("subPathTemplate")
	layout := cmp.Or(template.get("pathTemplate").or(template).text(), "${year}${month}${day}/${feed}")
	if err := (destination.FileConfig{Path: "/", SubPathTemplate: layout}).Validate(); err != nil {
		c.attend(template, "%v", err)
	} else if template.get("enabled").flag(true) {
		out.set("subPathTemplate", layout)
	}
	if d.get("livenessCheckPath").isSet() {
		out.carry("", d, "livenessCheckPath", "livenessCheckMode")
	}
	c.attend(d.get("path"), "feedgate writes one zip for each aggregate there, and no folder or meta file beside it")
}
