package destination

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/internal/meta"
	"feedgate/internal/outbound"
)

const (
	// httpWorkers is generous because a feed whose requests hang occupies one until it times out.
	httpWorkers = 16
	// askFirstFrom is the size from which the destination may refuse an aggregate before its body is sent.
	askFirstFrom = 8 << 20
)

// httpDestination posts aggregates as Stroom-Proxy does.
type httpDestination struct {
	transport      *outbound.Transport
	credential     outbound.Credential
	origin         Origin
	zipper         *aggregate.Zipper
	url            string
	allowed        []string
	idle, response time.Duration
}

// Origin is what an HTTP destination needs to know of the node that sends.
type Origin struct {
	Cluster func() string    // returns the cluster's id, or ""; it may be nil
	GroupBy []string         // meta keys on which the items of an aggregate agree
	Tokens  *outbound.Tokens // or nil
	Logger  *slog.Logger
}

// NewHTTP reads the TLS files of valid settings. It contacts nobody.
func NewHTTP(c HTTPConfig, origin Origin, z *aggregate.Zipper) (_ Target, err error) {
	d := &httpDestination{
		credential: outbound.Credential{Key: strings.TrimSpace(c.APIKey)}, origin: origin, zipper: z, url: c.URL,
		allowed: slices.Concat(origin.GroupBy, standardHeaders, c.ExtraHeaders),
		idle:    cmp.Or(c.IdleTimeout.Std(), time.Minute), response: cmp.Or(c.ResponseTimeout.Std(), 5*time.Minute),
	}
	if c.AddToken {
		d.credential.Tokens = origin.Tokens
	}
	d.transport, err = outbound.NewTransport(c.Client, cmp.Or(c.ConnectTimeout.Std(), 10*time.Second), origin.Logger)
	return Target{
		Destination: d, Name: c.Name, Address: c.URL, Shown: withoutQuery(c.URL), Workers: httpWorkers, ReadsItems: true,
		MaxDelay: cmp.Or(c.MaxRetryDelay.Std(), time.Minute), Liveness: d.liveness(c),
	}, err
}

// CloseIdleConnections is called when delivery stops.
func (d *httpDestination) CloseIdleConnections() { d.transport.CloseIdleConnections() }

func (d *httpDestination) Deliver(ctx context.Context, a *aggregate.Aggregate) (receipt string, err error) {
	authorization := http.Header{}
	secret, err := d.credential.Add(ctx, authorization)
	if err != nil {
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
	maps.Copy(request.Header, authorization)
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
		d.credential.Note(secret, response.StatusCode)
		receipt, err = judge(response, secret)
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
		request.Header.Set(meta.ForwardedBy, d.origin.Cluster())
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
