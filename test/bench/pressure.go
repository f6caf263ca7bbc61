package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/zstd"

	"feedgate/internal/pause"
	"feedgate/node/localcluster"
)

const memoryCap = 512 // MiB

// pressure measures good senders while every kind of bad request is made at once. Permissions are on, since one
// sender is to have none.
func pressure(r *run) {
	s := r.start(1, "receive: {allowedCertificateProviders: [127.0.0.1], authorizer: authority}\n")
	r.must(s.Drop("authority.json", []byte(`{"permissions": [{"action": "put", "entity": "*", "user": ["good", "zips"]}]}`)))
	r.must(s.Drop("keys.json", []byte(`{"users": [{"username": "robot", "authorities": ["TB_ALLOW_WRITE"]}],
		"apiKeys": [{"name": "robot-1", "key": "a secret of fair length", "user": "robot"}]}`)))
	senders := map[string]localcluster.Headers{}
	for name, status := range map[string]int{"good": http.StatusOK, "zips": http.StatusOK, "barred": http.StatusForbidden} {
		file, headers := localcluster.DNIdentity(name)
		r.must(s.Drop(name+".json", file))
		s.everywhere(headers, status)
		senders[name] = headers
	}
	const zipItems = 100_000
	r.round = max(r.round, 25*time.Second) // so that a round sees a large zip through
	archive := r.stroomZip(zipItems, 1)

	var usual, pressed, peaks samples
	var zips int64
	var failed int
	for range r.rounds {
		usual.add(s.rate(senders["good"]))
		ctx, stop := context.WithCancel(r.ctx)
		c := &crowd{ctx: ctx, subject: s}
		c.strangers(r)
		c.zips(senders["barred"], archive)
		c.zips(senders["zips"], archive)
		r.pause(time.Second)
		s.profile("pressure")
		measured := r.startLoad(s.url(), "", senders["good"], r.round)()
		stop()
		c.running.Wait()
		r.require(s.Running(), "the node has died")
		s.settle(measured.good + zipItems*int(c.accepted.Load()))
		_, peak := s.resident()
		pressed.add(measured.rate)
		peaks.add(peak)
		failed += measured.bad
		zips += c.accepted.Load()
	}
	kept := pressed.over(usual)
	report("Good senders, under every kind of bad request at once", fmt.Sprintf("%s × their usual rate; %d of their requests failed", kept.show("%.2f"), failed), "0.5 ×", kept.median() >= 0.5)
	report("… peak memory", fmt.Sprintf("%s MiB, with %d large zips accepted", peaks.show("%.0f"), zips),
		fmt.Sprint(memoryCap, " MiB"), slices.Max(peaks) <= memoryCap)
}

// crowd makes bad requests of the subject until ctx ends.
type crowd struct {
	ctx      context.Context
	subject  *subject
	running  sync.WaitGroup
	accepted atomic.Int64
}

// repeat keeps count clients going, each of which comes back a second after it is turned away.
func (c *crowd) repeat(count int, try func()) {
	for range count {
		c.running.Go(func() {
			for try(); pause.For(c.ctx, time.Second, nil); {
				try()
			}
		})
	}
}

func (c *crowd) strangers(r *run) {
	query := "?z=" + strings.Repeat("a", 55_000)
	for i := range 950 {
		query += fmt.Sprintf("&%x", i)
	}
	for range 4 {
		c.streams(250, query, localcluster.Headers{}, nil)
	}
	var bomb bytes.Buffer
	encoder, err := zstd.NewWriter(&bomb, zstd.WithWindowSize(32<<20))
	r.must(err)
	_, err = encoder.Write(make([]byte, 255<<20))
	r.must(errors.Join(err, encoder.Flush()))
	c.streams(24, "", localcluster.Headers{"X-Deltix-ApiKey": "robot-1", "X-Deltix-Signature": "AAAA", "Content-Encoding": "zstd"}, bomb.Bytes())

	for _, address := range []string{c.subject.Listen, c.subject.Admin} {
		for _, text := range []string{
			"OPTIONS * HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n",
			"POST /oauth/token HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n",
			"GET / HTTP/1.1\r\nUnfinished: " + strings.Repeat("a", 60_000),
		} {
			c.repeat(16, func() { c.leaveOpen(address, text) })
		}
		c.repeat(1, func() { c.leaveOpen(address, strings.Repeat("GET /x HTTP/1.1\r\nHost: x\r\n\r\n", 20_000)) })
	}
}

// streams keeps requests open on one HTTP/2 connection. Their bodies begin with start, and never end.
func (c *crowd) streams(count int, query string, headers localcluster.Headers, start []byte) {
	transport := &http.Transport{Protocols: new(http.Protocols), MaxConnsPerHost: 1}
	transport.Protocols.SetUnencryptedHTTP2(true)
	context.AfterFunc(c.ctx, transport.CloseIdleConnections)
	c.repeat(count, func() {
		rest, _ := io.Pipe()
		defer rest.Close()
		defer context.AfterFunc(c.ctx, func() { _ = rest.Close() })()
		c.post(c.ctx, transport, query, headers, struct {
			io.Reader
			io.Closer
		}{io.MultiReader(bytes.NewReader(start), rest), rest})
	})
}

// zips are always seen to their end, so that the count of items is exact.
func (c *crowd) zips(sender localcluster.Headers, archive []byte) {
	headers := localcluster.Headers{"Compression": "ZIP"}
	maps.Copy(headers, sender)
	c.repeat(4, func() {
		c.post(c.subject.r.ctx, &http.Transport{DisableKeepAlives: true}, "", headers, bytes.NewReader(archive))
	})
}

func (c *crowd) post(ctx context.Context, transport *http.Transport, query string, headers localcluster.Headers, body io.Reader) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.subject.url()+query, body)
	if err != nil {
		return
	}
	request.Header.Set("Feed", "BAD")
	for name, value := range headers {
		request.Header.Set(name, value)
	}
	if reply, err := transport.RoundTrip(request); err == nil {
		if _ = reply.Body.Close(); reply.StatusCode == http.StatusOK {
			c.accepted.Add(1)
		}
	}
}

// leaveOpen sends text, and reads nothing.
func (c *crowd) leaveOpen(address, text string) {
	conn, err := new(net.Dialer).DialContext(c.ctx, "tcp", address)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(c.ctx, func() { _ = conn.Close() })()
	if _, err := io.WriteString(conn, text); err == nil {
		<-c.ctx.Done()
	}
}
