package destination

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/internal/cafile"
	"feedgate/internal/meta"
)

const (
	// httpWorkers is generous because a feed whose requests hang occupies one until it times out.
	httpWorkers = 16
	// askFirstFrom is the size from which the destination may refuse an aggregate before its body is sent.
	askFirstFrom  = 8 << 20
	maxRetryAfter = time.Hour
	maxMessageLen = 500
)

// httpDestination posts aggregates as Stroom-Proxy does. It uses a bare transport, so it follows no redirect.
type httpDestination struct {
	transport      *http.Transport
	zipper         *aggregate.Zipper
	url, apiKey    string
	allowed        []string
	idle, response time.Duration
}

// NewHTTP reads the TLS files of valid settings. It contacts nobody.
func NewHTTP(c HTTPConfig, z *aggregate.Zipper) (Target, error) {
	tlsConfig, err := clientTLS(c)
	connect := cmp.Or(c.ConnectTimeout.Std(), 10*time.Second)
	d := &httpDestination{
		transport: &http.Transport{
			DialContext: (&net.Dialer{Timeout: connect}).DialContext, TLSClientConfig: tlsConfig, TLSHandshakeTimeout: connect,
			MaxIdleConnsPerHost: httpWorkers, IdleConnTimeout: 20 * time.Second, ExpectContinueTimeout: time.Second,
			MaxResponseHeaderBytes: 64 << 10, DisableCompression: true,
		},
		zipper: z, url: c.URL, apiKey: strings.TrimSpace(c.APIKey), allowed: slices.Concat(standardHeaders, c.ExtraHeaders),
		idle: cmp.Or(c.IdleTimeout.Std(), time.Minute), response: cmp.Or(c.ResponseTimeout.Std(), 5*time.Minute),
	}
	return Target{
		Destination: d, Name: c.Name, Address: c.URL, Workers: httpWorkers, MaxDelay: cmp.Or(c.MaxRetryDelay.Std(), time.Minute),
	}, err
}

func clientTLS(c HTTPConfig) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.TLSCA != "" {
		var err error
		if config.RootCAs, err = cafile.Load(c.TLSCA); err != nil {
			return nil, fmt.Errorf("tlsCa: %w", err)
		}
	}
	if c.TLSCert == "" {
		return config, nil
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("tlsCert and tlsKey: %w", err)
		}
		return &pair, nil
	}
	_, err := config.GetClientCertificate(nil)
	return config, err
}

// CloseIdleConnections is called when delivery stops.
func (d *httpDestination) CloseIdleConnections() { d.transport.CloseIdleConnections() }

func (d *httpDestination) Deliver(ctx context.Context, a *aggregate.Aggregate) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	body, pipe := io.Pipe()
	request, err := d.newRequest(ctx, a, body)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = body.Close() })
	watchdog := time.AfterFunc(d.idle, func() {
		cancel(errors.New("timed out: the destination made no progress within idleTimeout, or did not reply within responseTimeout"))
	})
	defer watchdog.Stop()
	written := make(chan error, 1)
	go func() {
		err := d.zipper.Write(ctx, progress{pipe, watchdog, d.idle}, a, "")
		watchdog.Reset(d.response)
		_ = pipe.CloseWithError(err) // an error breaks the request off, so that it cannot pass for whole
		written <- err
	}()

	response, err := d.transport.RoundTrip(request)
	if err == nil {
		defer response.Body.Close()
		err = d.judge(response)
	} else if err = cmp.Or(context.Cause(ctx), err); !connected.Load() {
		err = Unreachable{err}
	}
	if err != nil {
		_ = body.Close()
	}
	switch writeErr := <-written; {
	case writeErr == nil:
	case !errors.Is(writeErr, io.ErrClosedPipe) && !errors.Is(writeErr, context.Canceled):
		return writeErr
	case err == nil:
		return errors.New("the destination answered 200 without reading the whole aggregate")
	}
	if err == nil {
		_, _ = io.CopyN(io.Discard, response.Body, 4096) // so that the connection is used again
	}
	return err
}

func (d *httpDestination) newRequest(ctx context.Context, a *aggregate.Aggregate, body io.Reader) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, d.url, body)
	if err != nil {
		return nil, err
	}
	if request.Header, err = agreedHeaders(a, d.allowed); err != nil {
		return nil, err
	}
	request.Header.Set("Compression", "ZIP")
	request.Header.Set("Content-Type", "application/audit")
	request.Header.Set("User-Agent", "feedgate")
	if d.apiKey != "" {
		request.Header.Set("Authorization", "Bearer "+d.apiKey)
	}
	// An early refusal can otherwise be lost to a broken pipe, each time.
	if a.Retried || a.Bytes >= askFirstFrom {
		request.Header.Set("Expect", "100-continue")
	}
	return request, nil
}

// progress puts off a watchdog for as long as bytes move.
type progress struct {
	to       io.Writer
	watchdog *time.Timer
	idle     time.Duration
}

func (p progress) Write(data []byte) (n int, err error) {
	for piece := range slices.Chunk(data, 32<<10) {
		if _, err := p.to.Write(piece); err != nil {
			return n, err
		}
		n += len(piece)
		p.watchdog.Reset(p.idle)
	}
	return n, nil
}

// judge returns nil for an acceptance, and otherwise a *Refusal.
func (d *httpDestination) judge(response *http.Response) error {
	code, _ := strconv.Atoi(strings.TrimSpace(response.Header.Get("Stroom-Status")))
	if response.StatusCode == http.StatusOK && code == 0 {
		return nil
	}
	return &Refusal{
		HTTPStatus: response.StatusCode, StroomStatus: code, Message: d.message(response),
		Permanent:  code == 100 || code == 110 || code == 113 || code == 120,
		RetryAfter: retryAfter(response.Header.Get("Retry-After"), time.Now()),
	}
}

// message returns the destination's reason as one short line, without the key should it be echoed.
func (d *httpDestination) message(response *http.Response) string {
	text := response.Header.Get("Stroom-Error")
	if response.StatusCode/100 == 3 {
		text = "redirects are not followed: set forwardUrl to the final address"
	} else if text == "" {
		start, _ := io.ReadAll(io.LimitReader(response.Body, int64(maxMessageLen+len(d.apiKey))))
		text = cmp.Or(string(start), http.StatusText(response.StatusCode))
	}
	if d.apiKey != "" { // the mask is as long as the key, so that a key cut off above is cut away below
		text = strings.ReplaceAll(text, d.apiKey, strings.Repeat("*", len(d.apiKey)))
	}
	return meta.CleanValue(strings.ToValidUTF8(text[:min(len(text), maxMessageLen)], "?"))
}

// retryAfter reads seconds or a date.
func retryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(value); err == nil {
		return max(0, min(date.Sub(now), maxRetryAfter))
	}
	return 0
}
