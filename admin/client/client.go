// Package client calls a node's admin API.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"feedgate/admin/termtext"
)

// Client is one node's admin listener, and the token for it.
type Client struct {
	URL   string
	Token string
	// User and Password take the place of Token, if User is set.
	User, Password string
	Transport      http.RoundTripper // http.DefaultTransport if nil
	// OnHeader, if it is set, is given the headers of each 200.
	OnHeader func(http.Header)
}

// Call sends request as JSON unless it is nil, and decodes the answer into reply unless that is nil.
func (c Client) Call(ctx context.Context, method, path string, request, reply any) error {
	var body []byte
	if request != nil {
		var err error
		if body, err = json.Marshal(request); err != nil {
			return err
		}
	}
	return c.Send(ctx, method, path, body, reply)
}

// Send is Call for a body that is sent as it is.
func (c Client) Send(ctx context.Context, method, path string, body []byte, reply any) error {
	answer, err := c.Open(ctx, method, path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	defer answer.Close()
	if reply == nil {
		return nil
	}
	return json.NewDecoder(answer).Decode(reply)
}

// Open returns the body of a 200. Any other answer is an error with the node's reason.
func (c Client) Open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.URL, "/")+path, body)
	if err != nil {
		return nil, fmt.Errorf("--admin-url: %w", err)
	}
	if c.User != "" {
		request.SetBasicAuth(c.User, c.Password)
	} else if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := cmp.Or(c.Transport, http.DefaultTransport).RoundTrip(request) // follows no redirect, so the token goes nowhere else
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, fmt.Errorf("%s is not trusted (see --admin-ca): %w", c.URL, err)
	} else if err != nil {
		return nil, fmt.Errorf("no answer from %s (see --admin-url): %w", c.URL, err)
	}
	if response.StatusCode == http.StatusOK {
		if c.OnHeader != nil {
			c.OnHeader(response.Header)
		}
		return response.Body, nil
	}
	defer response.Body.Close()
	var refusal struct{ Error, Reason string }
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&refusal) != nil || refusal.Error+refusal.Reason == "" {
		return nil, fmt.Errorf("%s answered %s; is it an admin listener, and is it http or https?", c.URL, response.Status)
	}
	return nil, errors.New(termtext.Escape(refusal.Error + refusal.Reason))
}
