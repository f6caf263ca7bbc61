// Package send uploads files to /datafeed. It is the logic behind feedgate send.
//
// A file counts as sent only on a 200. A 5xx or a connection fault is tried again, on the next node first; any other
// answer is final. Every try of one file carries the same GUID, so a repeat can be recognised downstream.
package send

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"feedgate/internal/meta"
	"feedgate/internal/tlsfile"
)

// Options says where and how to send. Errors name the flags of feedgate send.
type Options struct {
	StorePassword string   // of TLSCert and CA
	URLs          []string // nodes; one without a path gets /datafeed
	Feed          string   // may be empty if the receiver generates names, the identity fixes it, or a zip's meta files give it
	Type          string
	Meta          []string // KEY=VALUE

	Key             string // a data feed key or bearer token
	TLSCert, TLSKey string // files of a client certificate; TLSKey may be empty if TLSCert holds the key too
	CA              string // file of the authorities to trust in place of the system's

	// Compression is "auto" or "" (zips and gzips as they are, the rest gzipped), "gzip", "zip" or "none".
	Compression string
	Retries     int           // rounds over all nodes after the first
	RetryWait   time.Duration // before the first of them, then doubled; 1s if zero
	Timeout     time.Duration // without progress or an answer; 2m if zero

	Stdin  io.Reader // read for the file name "-"
	Stdout io.Writer // gets "<receipt id>  <file>" for each file sent
	Stderr io.Writer // gets failures, retries and, if it is a terminal, a progress bar
}

type sender struct {
	Options
	client *http.Client
	header http.Header
	nodes  []*url.URL
	next   int // the node to try first: the last that answered
}

// Run sends each file as one request. It goes on after a file fails, and returns an error if any did.
func Run(ctx context.Context, o Options, files []string) error {
	if len(files) == 0 {
		return errors.New("nothing to send: name files, or - for standard input")
	}
	s, err := newSender(o)
	if err != nil {
		return err
	}
	defer s.client.CloseIdleConnections()
	sent := 0
	for _, name := range files {
		if ctx.Err() != nil {
			return fmt.Errorf("interrupted with %d of %d files sent: %w", sent, len(files), ctx.Err())
		}
		receipt, err := s.sendFile(ctx, name)
		if err != nil {
			fmt.Fprintf(s.Stderr, "%s: not sent: %v\n", meta.CleanValue(name), err)
			continue
		}
		sent++
		fmt.Fprintf(s.Stdout, "%s  %s\n", receipt, meta.CleanValue(name))
	}
	if sent < len(files) {
		return fmt.Errorf("%d of %d files not sent", len(files)-sent, len(files))
	}
	return nil
}

func newSender(o Options) (s *sender, err error) {
	o.RetryWait, o.Timeout = cmp.Or(o.RetryWait, time.Second), cmp.Or(o.Timeout, 2*time.Minute)
	switch o.Compression = cmp.Or(strings.ToLower(o.Compression), "auto"); o.Compression {
	case "auto", "gzip", "zip", "none":
	default:
		return nil, fmt.Errorf("--compression is %q: use auto, gzip, zip or none", o.Compression)
	}
	s = &sender{Options: o}
	if s.nodes, err = parseNodes(o.URLs); err != nil {
		return nil, err
	}
	if s.header, err = o.headers(); err != nil {
		return nil, err
	}
	tlsConfig, err := o.tlsConfig()
	if err != nil {
		return nil, err
	}
	s.client = &http.Client{
		Transport: &http.Transport{
			Proxy:                 http.ProxyFromEnvironment,
			DialContext:           (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSClientConfig:       tlsConfig,
			ExpectContinueTimeout: 10 * time.Second,
			DisableCompression:    true,
			WriteBufferSize:       64 << 10,
		},
		// A followed redirect turns into a GET, and its 200 would pass for a receipt.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return s, nil
}

func parseNodes(texts []string) ([]*url.URL, error) {
	if len(texts) == 0 {
		return nil, errors.New("--url is missing: give a node's address, such as http://127.0.0.1:8090")
	}
	nodes := make([]*url.URL, len(texts))
	for i, text := range texts {
		u, err := url.Parse(strings.TrimSpace(text))
		if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" { // text may hold a password
			return nil, fmt.Errorf("--url number %d is not an address such as https://node.example:8090", i+1)
		}
		if u.Path == "" || u.Path == "/" {
			u.Path = "/datafeed"
		}
		nodes[i] = u
	}
	return nodes, nil
}

func (o Options) headers() (http.Header, error) {
	h := http.Header{"User-Agent": {"feedgate-send"}, "Content-Type": {"application/audit"}}
	for i, pair := range o.Meta {
		key, value, found := strings.Cut(pair, "=")
		if key = strings.TrimSpace(key); !found || !httpguts.ValidHeaderFieldName(key) {
			return nil, fmt.Errorf("--meta number %d must be KEY=VALUE, with letters, digits, - and _ in the key", i+1)
		}
		h.Set(key, value)
	}
	for key, value := range map[string]string{"Feed": o.Feed, "Type": o.Type} {
		if value != "" {
			h.Set(key, value)
		}
	}
	if key := strings.TrimSpace(o.Key); key != "" {
		h.Set("Authorization", "Bearer "+key)
	}
	for key, values := range h {
		if !httpguts.ValidHeaderFieldValue(values[0]) {
			return nil, fmt.Errorf("the value for %s holds a line break or control character: remove it", key)
		}
	}
	if h.Get("Compression") != "" || h.Get("Content-Encoding") != "" {
		return nil, errors.New("--meta cannot say how files are compressed: use --compression")
	}
	return h, nil
}

func (o Options) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if o.TLSCert != "" || o.TLSKey != "" {
		pair, err := tlsfile.Pair{Cert: o.TLSCert, Key: o.TLSKey, Password: o.StorePassword}.Load()
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if o.CA != "" {
		trusted, err := tlsfile.LoadAuthorities(o.CA, o.StorePassword)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		for _, line := range trusted.Skipped {
			fmt.Fprintln(o.Stderr, "Warning:", line)
		}
		config.RootCAs = trusted.Pool
	}
	return config, nil
}
