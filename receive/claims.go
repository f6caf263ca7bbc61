package receive

import (
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"feedgate/auth"
	"feedgate/internal/meta"
)

// keyRules decides which of a sender's headers, query parameters and meta file lines become meta, and how their
// keys are spelled. All three pass through admit.
type keyRules struct {
	spelling   map[string]string // by lower-case key
	withheld   map[string]bool   // by squashed key
	uncounted  []string          // the keys that a hop may add
	maxEntries int
}

func newKeyRules(c Config) *keyRules {
	k := &keyRules{spelling: map[string]string{}, withheld: map[string]bool{}, maxEntries: c.MaxMetaEntries}
	// net/http changes the case of header names, and Stroom's users know these by sight.
	for _, key := range append(strings.Fields(`AccountId AccountName Classification Component ContextEncoding
		ContextFormat EffectiveTime Encoding Environment Feed Format GUID Schema SchemaVersion System Type
		ReceiptId ReceiptIdPath ReceivedPath ReceivedTime ReceivedTimeHistory RemoteAddress RemoteHost RemoteDN
		RemoteCertExpiry StreamSize UploadUserId UploadUsername`), c.Auth.DataFeedOwnerMetaKey) {
		k.spelling[strings.ToLower(key)] = key
	}
	k.uncounted = slices.AppendSeq([]string{pathKey, "Host", "User-Agent", "Accept-Encoding", "Content-Type"}, maps.Values(k.spelling))
	const credentials = `Authorization Proxy-Authorization Cookie Cookie2 Set-Cookie Key Api-Key X-Api-Key Token
		Access-Token Refresh-Token Id-Token Auth-Token X-Auth-Token X-Access-Token X-Forwarded-Access-Token
		X-Forwarded-Authorization X-Amz-Security-Token X-Vault-Token Jwt Bearer Password Passwd Secret Client-Secret
		Api-Secret Data-Feed-Key`
	const repeatTheQuery = ` Referer X-Original-Uri X-Original-Url X-Forwarded-Uri X-Envoy-Original-Path`
	const oneHop = ` Client-Cert Client-Cert-Chain Connection Proxy-Connection Keep-Alive TE Trailer Transfer-Encoding Upgrade Expect HTTP2-Settings
		Compression Content-Encoding Content-Length ` + meta.ForwardedBy + " "
	for key := range strings.FieldsSeq(credentials + repeatTheQuery + oneHop + c.Auth.DNHeader() + " " + c.Auth.X509CertificateHeader) {
		k.withheld[string(squash(nil, key))] = true
	}
	return k
}

// squash appends key in lower case, without the separators that spellings of one name differ in.
func squash(dst []byte, key string) []byte {
	for i := range len(key) {
		if c := key[i]; c != '-' && c != '_' && c != ' ' {
			dst = append(dst, lower(c))
		}
	}
	return dst
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// withheldPrefixes begin the squashed names of credentials, and of load balancers' words about a certificate.
var withheldPrefixes = [...]string{
	"xdeltix", "xamznoidc", "xssl", "sslclient", "xamznmtls", "xforwardedclientcert", "xforwardedtlsclient", "xtlsclient", "xclientcert",
}

func (k *keyRules) isWithheld(key string) bool {
	var buf [48]byte
	name := squash(buf[:0], key)
	for _, prefix := range withheldPrefixes {
		if len(name) >= len(prefix) && string(name[:len(prefix)]) == prefix {
			return true
		}
	}
	return k.withheld[string(name)]
}

func (k *keyRules) spell(key string) string {
	var buf [48]byte
	name := buf[:0]
	for i := range len(key) {
		name = append(name, lower(key[i]))
	}
	if known, ok := k.spelling[string(name)]; ok {
		return known
	}
	return key
}

// holdsFeedKey finds a data feed key, or one of Stroom's API keys, that was sent under the wrong name.
func holdsFeedKey(text string) bool {
	return holdsKey(text, "sdk_") || holdsKey(text, auth.StroomKeyPrefix)
}

func holdsKey(text, prefix string) bool {
	const randomPart = 128
	for len(text) >= len(prefix)+randomPart {
		_, rest, found := strings.Cut(text, prefix)
		if !found {
			return false
		}
		if text = strings.TrimLeft(rest, nameCharacters); len(rest)-len(text) >= randomPart {
			return true
		}
	}
	return false
}

const nameCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"

// admit sets one of a sender's entries in m, unless it must not become meta.
func (k *keyRules) admit(m *meta.Map, key, value string) error {
	if key = meta.CleanKey(key); key == "" || k.isWithheld(key) || holdsFeedKey(key) || holdsFeedKey(value) {
		return nil
	}
	m.Set(k.spell(key), meta.CleanValue(value))
	if m.Len() > k.maxEntries && k.countOwn(m) > k.maxEntries {
		return tooLarge.because("there are more than receive.maxMetaEntries (%d) meta entries", k.maxEntries)
	}
	return nil
}

// countOwn leaves out the entries that a hop adds, so that the next hop takes what this one did.
func (k *keyRules) countOwn(m *meta.Map) int {
	n := m.Len()
	for _, key := range k.uncounted {
		if _, has := m.Lookup(key); has {
			n--
		}
	}
	return n
}

func (k *keyRules) admitAll(m *meta.Map, entries meta.Map) error {
	for key, value := range entries.All() {
		if err := k.admit(m, key, value); err != nil {
			return err
		}
	}
	return nil
}

// admitRequest sets r's headers, then its query parameters, in m. It returns what they give as Compression.
func (k *keyRules) admitRequest(m *meta.Map, r *http.Request) (compression string, err error) {
	if r.Host != "" {
		err = k.admit(m, "Host", r.Host)
	}
	for key, values := range r.Header {
		if err != nil {
			return "", err
		}
		err = k.admit(m, key, oneValue(values))
	}
	for _, value := range r.Header["Connection"] {
		for hopByHop := range strings.SplitSeq(value, ",") {
			m.Delete(strings.TrimSpace(hopByHop))
		}
	}
	compression = oneValue(r.Header["Compression"])
	// url.ParseQuery would drop a parameter with a semicolon or a stray percent sign, and lose the order.
	for query := r.URL.RawQuery; query != "" && err == nil; {
		var parameter string
		parameter, query, _ = strings.Cut(query, "&")
		key, value, _ := strings.Cut(parameter, "=")
		if key, value = unescape(key), unescape(value); strings.EqualFold(strings.TrimSpace(key), "Compression") {
			compression = value
		}
		err = k.admit(m, key, value)
	}
	return compression, err
}

// oneValue joins a repeated header as HTTP does, unless it only repeats itself.
func oneValue(values []string) string {
	if len(values) == 0 {
		return ""
	}
	for _, v := range values[1:] {
		if v != values[0] {
			return strings.Join(values, ",")
		}
	}
	return values[0]
}

func unescape(text string) string {
	if strings.Contains(text, "+") {
		if plain, err := url.PathUnescape(text); err == nil && timeWithOffset.MatchString(plain) {
			return plain
		}
	}
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}

// timeWithOffset has a + that its sender did not mean for a space, since Stroom does not decode a query.
var timeWithOffset = regexp.MustCompile(`^\d{4}-?\d\d-?\d\dT[\d:.,]+\+\d\d(:?\d\d)?(\[[^]]+\])?$`)
