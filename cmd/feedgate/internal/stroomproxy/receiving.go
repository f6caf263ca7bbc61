package stroomproxy

import (
	"cmp"
	"net"
	"regexp"
	"slices"
	"strings"

	"feedgate/auth"
	"feedgate/internal/httpserver"
)

var metaTypes = []string{
	"Context", "Detections", "Error", "Events", "Meta Data", "Raw Events", "Raw Reference", "Records", "Reference", "Test Events", "Test Reference",
}

func (c *conversion) listeners() {
	if id := c.proxy.get("proxyId"); id.isSet() {
		name := regexp.MustCompile(`[^A-Za-z0-9-]`).ReplaceAllString(id.text(), "-")
		c.out.set("nodeName", name[:min(len(name), 63)])
		c.attend(id, "it is now nodeName, which must differ on each node of a cluster; --node-name overrides it")
	}
	server := c.root.get("server")
	if senders := c.connector(server.get("applicationConnectors"), "listen", "8090"); senders.node != nil {
		c.keyStore(c.out, "", senders)
		c.out.set("tlsKeyAlias", senders.get("certAlias").text())
		c.clientCertificates(senders)
		c.protocols(senders.get("supportedProtocols"))
	}
	if operators := c.connector(server.get("adminConnectors"), "adminListen", "8091"); operators.node != nil {
		c.keyStore(c.out, "admin.", operators)
	} else {
		c.attend(server.at(nil, "server.adminConnectors"), "adminListen is plain HTTP, and takes operators' credentials; set admin.tlsCert, or keep it on 127.0.0.1")
	}
	if prefix := server.get("applicationContextPath"); strings.Trim(prefix.text(), "/") != "" && prefix.text() != "/stroom" {
		c.attend(prefix, "feedgate serves /datafeed and /stroom/datafeed only; have the load balancer take %s off the path", prefix.text())
	}
}

// connector carries the address of the first HTTPS connector, or else of the first. It returns that one if it is HTTPS.
func (c *conversion) connector(list setting, name, port string) (secure setting) {
	all := list.items()
	chosen := max(0, slices.IndexFunc(all, func(s setting) bool { return slices.Contains([]string{"https", "h2"}, s.get("type").text()) }))
	secure = list.at(nil, list.path)
	if len(all) == 0 {
		all = append(all, secure)
	}
	for i, s := range all {
		if i != chosen {
			c.attend(s, "feedgate has one such listener, and has taken %s", all[chosen].path)
		}
	}
	s := all[chosen]
	c.out.set(name, net.JoinHostPort(cmp.Or(s.get("bindHost").text(), "0.0.0.0"), cmp.Or(s.get("port").text(), port)))
	if forwarded := s.get("useForwardedHeaders"); forwarded.flag(false) && name == "listen" {
		c.attend(forwarded, "X-Forwarded-For is believed only from receive.trustedProxies and allowedCertificateProviders; list the load balancer there")
	}
	if kind := s.get("type").text(); kind == "https" || kind == "h2" {
		return s
	}
	return secure
}

func (c *conversion) clientCertificates(connector setting) {
	need, want := connector.get("needClientAuth").flag(false), connector.get("wantClientAuth").flag(false)
	if !need && !want {
		return
	}
	store := connector.get("trustStorePath")
	if !store.isSet() {
		c.attend(store, "it is not set, and feedgate does not use Java's own authorities; name those of the senders in tlsClientCa")
		return
	}
	c.out.set("tlsClientCa", c.path(store))
	c.out.set("tlsClientCaPassword", connector.get("trustStorePassword").secret())
	if connector.get("trustStoreType").skip(); need {
		c.out.setFlag("tlsRequireClientCert", true)
	}
}

func (c *conversion) protocols(s setting) {
	var versions []httpserver.Version
	for _, text := range s.list() {
		var v httpserver.Version
		if v.UnmarshalText([]byte(text)) == nil {
			versions = append(versions, v)
		}
	}
	if len(versions) > 0 {
		c.out.set("tlsMinVersion", slices.Min(versions).String())
		c.out.set("tlsMaxVersion", slices.Max(versions).String())
	}
}

func (c *conversion) receive() {
	r, out := c.receiveSection(), c.out
	required := r.get("authenticationRequired").flag(!c.proxy.get("receiveDataConfig").isSet())
	types := c.authenticationTypes(r)
	out.setFlag("receive.authenticationRequired", required)
	out.setList("receive.enabledAuthenticationTypes", types)
	if slices.Contains(types, auth.SchemeDataFeedKey) || slices.Contains(types, auth.SchemeCertificateIdentity) {
		dir := r.get("dataFeedIdentitiesDir").or(r.get("dataFeedKeysDir"))
		out.set("receive.dataFeedIdentitiesDir", c.place(cmp.Or(dir.text(), "data_feed_identities")))
		c.attend(dir, "feedgate mirrors this directory between its nodes, so deleting a file on one revokes it on all. "+
			"It also takes a key without the owner header, unless receive.requireOwnerHeader is set")
	}
	out.set("receive.dataFeedOwnerMetaKey", r.get("dataFeedOwnerMetaKey").or(r.get("dataFeedKeyOwnerMetaKey")).text())
	out.set("receive.uploadUserPrefix", "data-feed-identity-")
	c.certificateHeaders(r, types)
	out.setList("receive.metaTypes", r.get("metaTypes").list(metaTypes...))
	out.carry("receive.", r, "maxRequestSize", "feedNameGenerationEnabled", "feedNameTemplate")
	out.setList("receive.feedNameGenerationMandatoryHeaders", r.get("feedNameGenerationMandatoryHeaders").list())
	c.checks(r)
}

func (c *conversion) receiveSection() setting {
	return c.proxy.get("receive").or(c.proxy.get("receiveDataConfig"))
}

func (c *conversion) authenticationTypes(r setting) (types []string) {
	types = []string{}
	if r.get("tokenAuthenticationEnabled").flag(true) {
		types = append(types, auth.SchemeToken)
	}
	if r.get("certificateAuthenticationEnabled").flag(true) {
		types = append(types, auth.SchemeCertificate)
	}
	listed := r.get("enabledAuthenticationTypes")
	if types = strings.Fields(strings.ToUpper(strings.Join(listed.list(types...), " "))); !c.hasDownstream && !c.takesSSO() && slices.Contains(types, auth.SchemeToken) {
		c.NotCarried = append(c.NotCarried, listed.path+": TOKEN, since there is neither a downstreamHost nor an OpenID issuer to judge one")
		return slices.DeleteFunc(types, func(kind string) bool { return kind == auth.SchemeToken })
	}
	return types
}

func (c *conversion) certificateHeaders(r setting, types []string) {
	providers, whole, subject := r.get("allowedCertificateProviders"), r.get("x509CertificateHeader"), r.get("x509CertificateDnHeader")
	if providers.isSet() {
		c.out.setList("receive.allowedCertificateProviders", providers.list())
	} else if slices.Contains(types, auth.SchemeCertificate) || slices.Contains(types, auth.SchemeCertificateIdentity) {
		c.attend(providers, "it is empty, so Stroom-Proxy believes a certificate header from anyone, and feedgate from nobody; "+
			"list the load balancers that verify certificates in receive.allowedCertificateProviders")
	}
	c.out.carry("receive.", r, "x509CertificateDnFormat")
	if whole.isSet() && !strings.EqualFold(whole.text(), "X-SSL-CERT") {
		c.out.set("receive.x509CertificateHeader", whole.text())
		if strings.EqualFold(cmp.Or(subject.text(), "X-SSL-CLIENT-S-DN"), "X-SSL-CLIENT-S-DN") {
			c.attend(subject, "only %s is read; if the load balancer replaces the DN header too, name that in receive.x509CertificateDnHeader", whole.text())
			return
		}
	} else if providers.isSet() {
		c.attend(whole, "only the DN header is read; if the load balancer sends X-SSL-CERT alone, set receive.x509CertificateHeader")
	}
	c.out.set("receive.x509CertificateDnHeader", subject.text())
}

// checks keeps the behaviour of a proxy that has nobody to ask, which is its fallback.
func (c *conversion) checks(r setting) {
	given, status := r.get("receiptCheckMode"), c.proxy.get("feedStatus")
	mode, fallback := "FEED_STATUS", strings.ToUpper(r.get("fallbackReceiveAction").or(status.get("defaultStatus")).text())
	if policy := r.get("receiptPolicyUuid"); policy.isSet() {
		mode = "RECEIPT_POLICY"
		c.attend(policy, "the rules are now fetched from downstreamHost, which must run Stroom 7.11 or later")
	} else if !status.get("enabled").flag(true) {
		mode = cmp.Or(fallback, "RECEIVE") + "_ALL"
	}
	if mode = cmp.Or(strings.ToUpper(given.text()), mode); !c.hasDownstream && !strings.HasSuffix(mode, "_ALL") {
		mode = cmp.Or(fallback, "RECEIVE") + "_ALL"
		c.attend(given, "there is no downstreamHost to ask, so it is now %s", mode)
	}
	if c.out.set("receive.receiptCheckMode", mode); !strings.HasSuffix(mode, "_ALL") {
		c.out.set("receive.fallbackReceiveAction", fallback)
	}
}

func (c *conversion) scanner() {
	s := c.proxy.get("dirScanner")
	switch {
	case !s.get("enabled").flag(true):
		s.skip()
	case s.isSet() || c.proxy.get("downstreamHost").isSet(): // releases before 7.10 have neither
		var dirs []string
		for _, dir := range s.get("dirs").list("zip_file_ingest") {
			dirs = append(dirs, c.place(dir))
		}
		c.out.setList("dirScanner.dirs", dirs)
		c.out.set("dirScanner.failureDir", c.place(cmp.Or(s.get("failureDir").text(), "zip_file_ingest_failed")))
		c.out.carryDurations("dirScanner.", s, "scanFrequency")
	}
}
