package destination

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"feedgate/forward/aggregate"
)

const (
	// httpWorkers is generous because a feed whose requests hang occupies one until it times out.
	httpWorkers = 16
	// askFirstFrom is the size from which the destination may refuse an aggregate before its body is sent.
	askFirstFrom = 8 << 20
)

// ForwardedBy is the header that names the cluster which sends an aggregate, so that it can refuse its own.
const ForwardedBy = "Feedgate-Forwarded-By"

// httpDestination posts aggregates as Stroom-Proxy does. It uses a bare transport, so it follows no redirect.
type httpDestination struct {
	files          clientFiles
	transport      atomic.Pointer[http.Transport] // replaced when the files change
	origin         Origin
	zipper         *aggregate.Zipper
	url, apiKey    string
	allowed        []string
	idle, response time.Duration
}

// Origin is what an HTTP destination needs to know of the node that sends.
type Origin struct {
	Cluster func() string // returns the cluster's id, or ""; it may be nil
	GroupBy []string      // meta keys on which the items of an aggregate agree
}

// NewHTTP reads the TLS files of valid settings. It contacts nobody.
func NewHTTP(c HTTPConfig, origin Origin, z *aggregate.Zipper) (Target, error) {
	d := &httpDestination{
		files: clientFiles{config: c}, origin: origin, zipper: z, url: c.URL, apiKey: strings.TrimSpace(c.APIKey),
		allowed: slices.Concat(origin.GroupBy, standardHeaders, c.ExtraHeaders),
		idle:    cmp.Or(c.IdleTimeout.Std(), time.Minute), response: cmp.Or(c.ResponseTimeout.Std(), 5*time.Minute),
	}
	shown, _, _ := strings.Cut(c.URL, "?")
	shown, _, _ = strings.Cut(shown, "#")
	return Target{
		Destination: d, Name: c.Name, Address: c.URL, Shown: shown, Workers: httpWorkers, ReadsItems: true,
		MaxDelay: cmp.Or(c.MaxRetryDelay.Std(), time.Minute),
	}, d.reload()
}

// reload gives up the connections that were made with files which have since changed.
func (d *httpDestination) reload() error {
	config, changed, err := d.files.load()
	if !changed {
		return err
	}
	connect := cmp.Or(d.files.config.ConnectTimeout.Std(), 10*time.Second)
	former := d.transport.Swap(&http.Transport{
		DialContext: (&net.Dialer{Timeout: connect}).DialContext, TLSClientConfig: config, TLSHandshakeTimeout: connect,
		MaxIdleConnsPerHost: httpWorkers, IdleConnTimeout: 20 * time.Second, ExpectContinueTimeout: time.Second,
		MaxResponseHeaderBytes: 64 << 10, DisableCompression: true,
	})
	if former != nil {
		former.CloseIdleConnections()
	}
	return nil
}

// CloseIdleConnections is called when delivery stops.
func (d *httpDestination) CloseIdleConnections() { d.transport.Load().CloseIdleConnections() }

func (d *httpDestination) Deliver(ctx context.Context, a *aggregate.Aggregate) (receipt string, err error) {
	if err := d.reload(); err != nil {
		return "", Unreachable{err}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	body, pipe := io.Pipe()
	request, err := d.newRequest(ctx, a, body)
	if err != nil {
		return "", err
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

	response, err := d.transport.Load().RoundTrip(request)
	if err == nil {
		defer response.Body.Close()
		receipt, err = d.judge(response)
	} else if err = cmp.Or(context.Cause(ctx), err); !connected.Load() {
		err = Unreachable{err}
	}
	if err != nil {
		_ = body.Close()
	}
	switch writeErr := <-written; {
	case writeErr == nil:
	case !errors.Is(writeErr, io.ErrClosedPipe) && !errors.Is(writeErr, context.Canceled):
		return "", &Refusal{Message: writeErr.Error(), Blame: NotData, cause: writeErr}
	case err == nil:
		return "", fmt.Errorf("the destination answered %d without reading the whole aggregate", response.StatusCode)
	}
	return receipt, err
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
	if d.origin.Cluster != nil && d.origin.Cluster() != "" {
		request.Header.Set(ForwardedBy, d.origin.Cluster())
	}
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
