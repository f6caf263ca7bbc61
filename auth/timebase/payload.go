package timebase

import (
	"crypto/hmac"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"io"
	"math/big"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode/utf16"
)

// The headers, as TimeBase spells them. STOMP compares them exactly, and they are part of what is signed.
const (
	headerKey       = "X-Deltix-ApiKey"
	headerSignature = "X-Deltix-Signature"
	headerSession   = "X-Deltix-Session-Id"
	headerNonce     = "X-Deltix-Nonce"
	headerPayload   = "X-Deltix-Payload"

	httpHeaderKey = "X-Deltix-Apikey" // net/http's spelling
)

type parameter struct{ name, value string }

// signedQuery returns the parameters that a signature covers, in the order signed. whole is false if the query says
// more than they do, so that someone could have added to it or changed its meaning by reordering it.
func signedQuery(query string) (signed []parameter, whole bool) {
	whole = true
	seen, folded := map[string]bool{}, map[string]string{}
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(name)
		value, valueErr := url.QueryUnescape(value)
		if name == "" || nameErr != nil || valueErr != nil {
			whole = false
			continue
		}
		if other, repeated := folded[strings.ToLower(name)]; repeated && other != value {
			whole = false
		}
		if !seen[name] {
			seen[name], folded[strings.ToLower(name)] = true, value
			signed = append(signed, parameter{name, value})
		}
	}
	slices.SortFunc(signed, func(a, b parameter) int { return compareAsJava(a.name, b.name) })
	return signed, whole
}

func compareAsJava(a, b string) int {
	return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b)))
}

// signedPath is the path as a servlet container hands it on, in lower case.
func signedPath(u *url.URL) string {
	segments := strings.Split(u.EscapedPath(), "/")
	for i, segment := range segments {
		segments[i], _, _ = strings.Cut(segment, ";")
	}
	decoded, _ := url.PathUnescape(strings.Join(segments, "/")) // EscapedPath is always well formed
	clean := path.Clean("/" + decoded)
	if strings.HasSuffix(decoded, "/") && clean != "/" {
		clean += "/"
	}
	return strings.ToLower(clean)
}

// signedStart is the part of the payload that comes before a session's headers and the body.
func signedStart(r *http.Request, query []parameter) string {
	pairs := make([]string, len(query))
	for i, p := range query {
		pairs[i] = strings.ToLower(p.name) + "=" + p.value
	}
	return strings.ToUpper(r.Method) + signedPath(r.URL) + strings.Join(pairs, "&")
}

func signsBody(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodDelete
}

func sessionText(nonce, id string) string {
	return headerNonce + "=" + nonce + "&" + headerSession + "=" + id
}

// signature takes the rest of a payload as it streams.
type signature struct {
	hash.Hash
	claimed string
	// settle has the last word. right says, in constant time, whether the signature holds.
	settle func(right func() bool) error
}

func newSignature(secret []byte, start, claimed string, settle func(right func() bool) error) *signature {
	s := &signature{hmac.New(sha512.New384, secret), claimed, settle}
	_, _ = io.WriteString(s, start) // a hash takes everything
	return s
}

func (s *signature) Verify() error {
	sum := []byte(base64.StdEncoding.EncodeToString(s.Sum(nil)))
	return s.settle(func() bool { return hmac.Equal(sum, []byte(s.claimed)) })
}

// javaBytes is BigInteger.toByteArray for a number that is not negative: a top bit that is set gains a zero byte.
func javaBytes(n *big.Int) []byte { return n.FillBytes(make([]byte, n.BitLen()/8+1)) }
