package localcluster

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// Headers are a request's headers.
type Headers map[string]string

// Bearer returns the headers that present a key or token.
func Bearer(key string) Headers { return Headers{"Authorization": "Bearer " + key} }

// Reply is a node's answer. Status is 0, and Body the cause, if there was none.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Send posts data to the node's /datafeed, for the feed TEST unless headers name another.
func (n *Node) Send(ctx context.Context, headers Headers, data string) Reply {
	return Do(ctx, http.MethodPost, "http://"+n.Listen+"/datafeed", data, Headers{"Feed": "TEST"}, headers)
}

// AwaitStatus sends empty bodies, which are never stored, until the node answers with status.
func (n *Node) AwaitStatus(ctx context.Context, headers Headers, status int) (reply Reply, err error) {
	err = Until(ctx, fmt.Sprint(n.Name, " answers ", status), func() bool {
		if next := n.Send(ctx, headers, ""); ctx.Err() == nil {
			reply = next
		}
		return reply.Status == status
	})
	if err != nil {
		err = fmt.Errorf("%w; it answers %d %s", err, reply.Status, reply.Body)
	}
	return reply, err
}

// Get fetches a URL.
func Get(ctx context.Context, url string, headers ...Headers) Reply {
	return Do(ctx, http.MethodGet, url, "", headers...)
}

// Do makes one request on a connection of its own, so that a node's restart does not fail a later one.
func Do(ctx context.Context, method, url, body string, headers ...Headers) Reply {
	return Stream(ctx, method, url, strings.NewReader(body), headers...)
}

// Stream is Do for a body that is read while it is sent. It is chunked unless the headers give its Content-Length.
func Stream(ctx context.Context, method, url string, body io.Reader, headers ...Headers) Reply {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	for _, set := range headers {
		for name, value := range set {
			request.Header.Set(name, value)
		}
	}
	if length, err := strconv.ParseInt(request.Header.Get("Content-Length"), 10, 64); err == nil {
		request.ContentLength = length
	}
	response, err := (&http.Transport{DisableKeepAlives: true, DisableCompression: true}).RoundTrip(request)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, 128<<20))
	if err != nil {
		return Reply{Body: err.Error()}
	}
	return Reply{response.StatusCode, response.Header, strings.TrimSpace(string(text))}
}

// DNIdentity returns an identity file for the sender CN=name, whose owner is name, and the header by which a trusted
// proxy presents it.
func DNIdentity(name string) (file []byte, headers Headers) {
	file = fmt.Appendf(nil, `{"dataFeedIdentities": [{"type": "CERTIFICATE_DN", "certificateDn": "CN=%s",
  "expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": "%[1]s"}}]}`, name)
	return file, Headers{"X-SSL-CLIENT-S-DN": "CN=" + name}
}
