package main

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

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
	s, sender, _ := r.startWithTLS()
	body := r.bodyLua(logText(pathBody))
	var kept, fresh samples
	round := func(lua string) float64 {
		l := r.rateOn(pathConnections, s.secureURL(), lua, sender)
		s.settle(l.good)
		return l.rate
	}
	for range r.rounds {
		kept.add(round(body))
		s.profile("tls")
		fresh.add(round(body + `wrk.headers["Connection"] = "close"`))
	}
	note("16 KiB of text over TLS, on connections that are kept", kept.show("%.0f")+" a second")
	note("… with a new connection for each request", fresh.show("%.0f")+" a second")
}

func secondHop(r *run) {
	far, forwarder, certificate := r.startWithTLS()
	near := r.start(1, fmt.Sprintf("forwardHttpDestinations: [{name: far, forwardUrl: %q, tlsCa: %q, apiKey: %s}]",
		far.secureURL(), certificate, strings.TrimPrefix(forwarder["Authorization"], "Bearer ")))
	near.Output = ""
	near.restart()
	sender, body := near.newKey(), r.bodyLua(logText(pathBody))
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
	sender, body, url := s.newKey(), r.bodyLua(logText(pathBody)), r.balancer(s.nodes)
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
