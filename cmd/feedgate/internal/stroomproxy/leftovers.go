package stroomproxy

import (
	"regexp"
	"strings"
)

// reasons say why a setting is left out, by the end of its path. A section is reported as one.
var reasons = []struct {
	path      *regexp.Regexp
	why       string
	attention bool
}{
	{ends(`sqsConnectors`), "feedgate does not read SQS; keep a Stroom-Proxy for these, and let it forward to feedgate", true},
	{ends(`crlPath|enableCRLDP|enableOCSP|ocspResponderUrl|validatePeers`), "feedgate does not look for revoked certificates; check them on the load balancer, or admit only CERTIFICATE_IDENTITY", true},
	{ends(`fileScanners`), "list these directories in dirScanner.dirs", true},
	{ends(`requireTokenAuthentication|publicKey`), "these tokens are checked by a public_key.pem in the identities directory, with the type JWT", true},
	{ends(`validIssuers|expectedSignerPrefixes|publicKeyUriPattern|requiredAccessTokenType`), "feedgate takes tokens from one issuer, by its published keys, of any type", true},
	{ends(`logging|requestLog|logStream|metrics`), "feedgate logs to standard error, and its receive log has fixed fields", false},
	{ends(`threads|db|repository|path\.temp|path\.data|contentDir|contentSync`), "feedgate keeps its own state in dataDir, and sizes its own work", false},
	{ends(`eventStore`), "each event is synced before its 200, and then aggregated like any item", false},
	{ends(`queue|forwardRetry`), "feedgate retries without end, at least every maxRetryDelay, and sets aside only what is refused", false},
	{ends(`adminContextPath`), "health is at /healthz and /readyz, on both listeners", false},
	{ends(`[a-z]+Cache|persistedKeysHashAlgorithm`), "feedgate manages this memory by itself", false},
	{ends(`protocol|supportedProtocols|supportedCiphers|supportedCipherSuites`), "feedgate uses Go's ciphers, and TLS 1.2 or later as a client", false},
	{ends(`timeout|connection\w*Timeout|timeToLive|keepAlive|retries|cookiesEnabled|maxConnections\w*|userAgent|validateAfterInactivityPeriod|` +
		`(min|max)Threads|workQueueSize|gzipEnabled\w*|chunkedEncodingEnabled`), "feedgate tunes its own HTTP clients", false},
	{ends(`atomicMoveEnabled|templatingMode|splitSources|haltBootOnConfigValidationFailure`), "feedgate has one behaviour here, the safe one", false},
	{ends(`authEndpoint|logout\w+|requestScopes|authenticationRequestExtraParams`), "it is for browsers", false},
}

func ends(names string) *regexp.Regexp { return regexp.MustCompile(`(?i)(^|\.)(` + names + `)$`) }

// noteLeftovers names all that is left, with those that share a reason on one line. It quotes no value.
func (c *conversion) noteLeftovers() {
	paths := make([][]string, len(reasons)+1)
	c.root.leftovers(0, func(s setting, isSection bool) bool {
		i := 0
		for i < len(reasons) && !reasons[i].path.MatchString(s.path) {
			i++
		}
		if i == len(reasons) && isSection {
			return false
		} else if i == len(reasons) || reasons[i].attention && s.peek() != "false" || !reasons[i].attention && s.hasLeftovers() {
			paths[i] = append(paths[i], s.path)
		}
		return true
	})
	for i, reason := range reasons {
		if line := strings.Join(paths[i], ", ") + ": " + reason.why; paths[i] != nil && reason.attention {
			c.Attention = append(c.Attention, line)
		} else if paths[i] != nil {
			c.NotCarried = append(c.NotCarried, line)
		}
	}
	if unknown := paths[len(reasons)]; unknown != nil {
		c.NotCarried = append(c.NotCarried, strings.Join(unknown, ", ")+": feedgate has no such setting, or it has no effect beside the others")
	}
}

func (s setting) hasLeftovers() (found bool) {
	s.leftovers(0, func(_ setting, isSection bool) bool {
		found = found || !isSection
		return !isSection
	})
	return found
}
