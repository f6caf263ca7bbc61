package main

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"feedgate/node/localcluster"
)

// The benchmarks in this file send 16 KiB of text along the ways that data takes at a real site.
const pathBody, pathConnections = 16 << 10, 32

// startWithTLS returns a node that serves HTTPS with a 2048-bit RSA key, its sender, and its certificate's file.
func (r *run) startWithTLS() (s *subject, sender localcluster.Headers, certificate string) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	r.must(err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	r.must(err)
	certificate = filepath.Join(r.folder(), "server.pem")
	r.must(os.WriteFile(certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	r.must(os.WriteFile(certificate+".key", pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), 0o600))
	s = r.start(1, "")
	sender = s.newKey()
	s.Flags = []string{"--tls-cert", certificate, "--tls-key", certificate + ".key"}
	s.restart()
	return s, sender, certificate
}

func (s *subject) secureURL() string { return "https://" + s.Listen + "/datafeed" }

func newConnections(r *run) {
	s, sender, certificate := r.startWithTLS()
	text := logText(1 << 20)
	var kept, fresh samples
	for range r.rounds {
		l := r.rateOn(pathConnections, s.secureURL(), r.logFilesLua(pathBody), sender)
		s.settle(l.good)
		kept.add(l.rate)
		s.profile("tls")
		l = s.handshakeRate(certificate, text, sender)
		s.settle(l.good)
		fresh.add(l.rate)
	}
	note("16 KiB of text over TLS, on connections that are kept", kept.show("%.0f")+" a second")
	note("… with a new connection for each request", fresh.show("%.0f")+" a second")
}

// handshakeRate is one round in which each request makes a full handshake, as curl does. wrk would resume its session.
func (s *subject) handshakeRate(certificate string, text []byte, sender localcluster.Headers) load {
	authority, err := os.ReadFile(certificate)
	s.r.must(err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), CurvePreferences: []tls.CurveID{tls.X25519}}
	config.RootCAs.AppendCertsFromPEM(authority)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
	post := func(nth int64) error {
		body := text[nth*pathBody%int64(len(text)):][:pathBody]
		request, err := http.NewRequestWithContext(s.r.ctx, http.MethodPost, s.secureURL(), bytes.NewReader(body))
		if err != nil {
			return err
		}
		request.Header = http.Header{"Feed": {"BENCH"}, "Authorization": {sender["Authorization"]}}
		reply, err := client.Do(request)
		if err != nil {
			return err
		} else if _ = reply.Body.Close(); reply.StatusCode != http.StatusOK {
			return errors.New(reply.Status)
		}
		return nil
	}
	var good atomic.Int64
	var senders errgroup.Group
	start := time.Now()
	for range pathConnections {
		senders.Go(func() (err error) {
			for ; err == nil && time.Since(start) < s.r.round; good.Add(1) {
				err = post(good.Load())
			}
			return err
		})
	}
	s.r.must(senders.Wait())
	return load{good: int(good.Load()), rate: float64(good.Load()) / time.Since(start).Seconds()}
}

func secondHop(r *run) {
	far, forwarder, certificate := r.startWithTLS()
	near := r.start(1, fmt.Sprintf("forwardHttpDestinations: [{name: far, forwardUrl: %q, tlsCa: %q, apiKey: %s}]",
		far.secureURL(), certificate, strings.TrimPrefix(forwarder["Authorization"], "Bearer ")))
	near.Output = ""
	near.restart()
	sender, body := near.newKey(), r.logFilesLua(pathBody)
	var rates samples
	for range r.rounds {
		near.profile("hop")
		l := r.rateOn(pathConnections, near.url(), body, sender)
		rates.add(l.including(near.drain))
		far.settle(l.good)
	}
	note("16 KiB of text, until another feedgate has taken it over HTTPS", rates.show("%.0f")+" a second")
}

func behindBalancer(r *run) {
	s := r.start(3, "spool: {minCopies: 2}") // so that every 200 has two
	sender, body, url := s.newKey(), r.logFilesLua(pathBody), r.balancer(s.nodes)
	var rates samples
	for range r.rounds {
		s.awaitEvenSpread()
		s.profile("balanced")
		l, delivered := r.rateOn(pathConnections, url, body, sender), 0
		for _, n := range s.each() {
			delivered += n.collect()
		}
		r.requireDelivered(l.good, delivered, 1)
		rates.add(l.rate)
	}
	note("16 KiB of text through nginx to three nodes with two copies, until the 200", rates.show("%.0f")+" a second")
}
