package receive_test

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/internal/budget"
	"feedgate/internal/httpserver"
	"feedgate/internal/meta"
	"feedgate/receive"
	"feedgate/store/identity"
	"feedgate/store/spool"
	"feedgate/test/testutil"
)

const (
	dnHeader   = "X-SSL-CLIENT-S-DN"
	identities = `{"dataFeedIdentities": [
		{"type": "CERTIFICATE_DN", "certificateDn": "CN=Sender", "expiryDateEpochMs": 4102444800000,
		 "streamMetaData": {"AccountId": "1000", "Classification": "fixed"}},
		{"type": "CERTIFICATE_DN", "certificateDn": "CN=Edge", "expiryDateEpochMs": 4102444800000,
		 "streamMetaData": {"AccountId": "edge", "Site": "north"}}]}`
)

// node is a Receiver with a real gate and spool, served on loopback. It trusts loopback's DN header.
type node struct {
	*receive.Receiver
	t       testing.TB
	spool   *spool.Spool
	dir     string
	address string
	log     *testutil.Log
	client  *http.Client
	scheme  string

	view     atomic.Pointer[identity.View]
	draining atomic.Bool

	mu       sync.Mutex
	outcomes []receive.Outcome
}

type setup struct {
	receive.Options
	spool  spool.Config
	server httpserver.Config
	now    func() time.Time // the gate's clock
	// wrap may change what the real gate decided.
	wrap func(*http.Request, *auth.Principal) *auth.Principal
}

type gateFunc func(*http.Request, string) (*auth.Principal, *auth.Request, error)

func (f gateFunc) Authenticate(r *http.Request, owner string) (*auth.Principal, *auth.Request, error) {
	return f(r, owner)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t testing.TB, change func(*setup)) *node {
	n := &node{t: t, dir: t.TempDir(), client: &http.Client{Transport: &http.Transport{}}, scheme: "http://"}
	s := setup{spool: spool.Config{MaxSize: 1 << 40}, server: httpserver.DefaultConfig()}
	s.Config, s.NodeName, s.Observe = receive.DefaultConfig(), "n1", n.observe
	s.Config.Auth.AllowedCertificateProviders = []string{"127.0.0.1"}
	s.Logger, n.log = testutil.NewLogger(t)
	s.Memory, s.FreeSpace = budget.New(192<<20), func() int64 { return 1 << 40 }
	s.Current, s.Draining = func() error { return nil }, n.draining.Load
	if change != nil {
		change(&s)
	}

	file, err := identity.Parse("a.json", []byte(identities), identity.Options{OwnerMetaKey: "AccountId"})
	must(t, err)
	n.view.Store(identity.EmptyView().With(file))
	s.View, s.Dir = n.view.Load, cmp.Or(s.Dir, t.TempDir())
	gate, err := auth.New(auth.Options{Config: s.Config.Auth, View: s.View, Now: s.now, Dir: t.TempDir(), Logger: s.Logger})
	must(t, err)
	testutil.Go(t, gate.Run)
	s.Gate = gateFunc(func(r *http.Request, owner string) (*auth.Principal, *auth.Request, error) {
		p, request, err := gate.Authenticate(r, owner)
		if err == nil && s.wrap != nil {
			p = s.wrap(r, p)
		}
		return p, request, err
	})

	n.spool, err = spool.Open(n.dir, s.spool, s.Logger)
	must(t, err)
	t.Cleanup(func() { _ = n.spool.Close() })
	s.Spool = n.spool
	n.Receiver, err = receive.New(s.Options)
	must(t, err)

	t.Cleanup(func() { _ = n.Close() })

	server, err := httpserver.New(s.server, n.Receiver, s.Memory, s.Logger)
	must(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	n.address = l.Addr().String()
	testutil.Go(t, func(ctx context.Context) error { return server.Serve(ctx, l) })
	t.Cleanup(func() { n.client.CloseIdleConnections() })
	n.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return n
}

func (n *node) observe(o receive.Outcome) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.outcomes = append(n.outcomes, o)
}

func (n *node) observed() []receive.Outcome {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.outcomes)
}

type reply struct {
	*http.Response
	body string
}

func readReply(t testing.TB, r *http.Response, err error) reply {
	t.Helper()
	must(t, err)
	defer r.Body.Close()
	body, err := io.ReadAll(r.Body)
	must(t, err)
	return reply{r, string(body)}
}

// is checks the HTTP status and Stroom's code, as "406/100", and that the body mentions each of says.
func (r reply) is(t testing.TB, want string, says ...string) reply {
	t.Helper()
	got := fmt.Sprintf("%d/%s", r.StatusCode, r.Header.Get("Stroom-Status"))
	if got != want || slices.ContainsFunc(says, func(s string) bool { return !strings.Contains(r.body, s) }) {
		t.Fatalf("got %s %q, want %s %q", got, r.body, want, says)
	}
	return r
}

// do sends as CN=Sender to the feed F. headers are "Key: value" lines that replace those; no value removes one.
func (n *node) do(method, path string, body io.Reader, headers ...string) reply {
	n.t.Helper()
	r, err := http.NewRequest(method, n.scheme+n.address+path, body)
	must(n.t, err)
	for _, line := range append([]string{"Feed: F", dnHeader + ": CN=Sender"}, headers...) {
		if key, value, _ := strings.Cut(line, ": "); value == "" {
			r.Header.Del(key)
		} else {
			r.Header.Set(key, value)
		}
	}
	response, err := n.client.Do(r)
	return readReply(n.t, response, err)
}

func (n *node) post(body string, headers ...string) reply {
	n.t.Helper()
	return n.do(http.MethodPost, "/datafeed", strings.NewReader(body), headers...)
}

// wire is a connection for what net/http's client will not do.
type wire struct {
	*net.TCPConn
	t       testing.TB
	replies *bufio.Reader
}

// dial sends a request's head as CN=Sender.
func (n *node) dial(version string, headers ...string) wire {
	conn, err := net.Dial("tcp", n.address)
	must(n.t, err)
	n.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testutil.Patience))
	w := wire{conn.(*net.TCPConn), n.t, bufio.NewReader(conn)}
	return w.send(fmt.Sprintf("POST /datafeed HTTP/%s\r\nHost: x\r\n%s: CN=Sender\r\n%s\r\n\r\n", version, dnHeader, strings.Join(headers, "\r\n")))
}

func (w wire) send(text string) wire {
	w.t.Helper()
	_, err := io.WriteString(w, text)
	must(w.t, err)
	return w
}

func (w wire) reply() reply {
	w.t.Helper()
	r, err := http.ReadResponse(w.replies, nil)
	return readReply(w.t, r, err)
}

type item struct {
	feed, kind, data, context, manifest string
	meta                                meta.Map
	encoding                            spool.Encoding
}

// has checks entries, given as "Key:value" in that spelling. A key alone must be absent.
func (i item) has(t testing.TB, lines ...string) {
	t.Helper()
	file := "\n" + string(i.meta.Encode())
	for _, line := range lines {
		_, present := i.meta.Lookup(line)
		if present || strings.Contains(line, ":") && !strings.Contains(file, "\n"+line+"\n") {
			t.Errorf("%q does not hold for the meta:%s", line, file)
		}
	}
}

func (n *node) eachRecord(visit func(*spool.Record)) {
	reader, at := n.spool.NewReader(), n.spool.Cursor("test").Mark()
	defer reader.Close()
	var refs []spool.Ref
	for {
		record, err := reader.Next(&at)
		if must(n.t, err); record == nil {
			break
		}
		refs = append(refs, record.Ref)
	}
	for record, err := range reader.Records(refs) {
		must(n.t, err)
		visit(record)
	}
}

// stored returns the spool's items, and fails unless there are that many and no upload is left over.
func (n *node) stored(count int) (items []item) {
	n.t.Helper()
	n.eachRecord(func(r *spool.Record) {
		m, err := meta.Parse(r.Meta)
		must(n.t, err)
		items = append(items, item{r.Feed, r.Type, decode(n.t, &r.Data), decode(n.t, &r.Context), decode(n.t, &r.Manifest), m, r.Data.Encoding})
	})
	left, err := os.ReadDir(filepath.Join(n.dir, "incoming"))
	if len(items) != count || len(left) > 0 || err != nil {
		n.t.Fatalf("the spool has %d items, want %d; %d uploads are left over, %v", len(items), count, len(left), err)
	}
	return items
}

func decode(t testing.TB, c *spool.Content) string {
	r, err := c.Raw(), error(nil)
	switch c.Encoding {
	case spool.Deflate:
		r = flate.NewReader(r)
	case spool.Gzip:
		r, err = gzip.NewReader(r)
		must(t, err)
	}
	data, err := io.ReadAll(r)
	if err != nil || int64(len(data)) != c.Size || crc32.ChecksumIEEE(data) != c.CRC32 {
		t.Fatalf("part %+v decodes to %d bytes, %v", c.Part, len(data), err)
	}
	return string(data)
}

func compressed[W io.WriteCloser](newWriter func(io.Writer) W, data string) string {
	var out strings.Builder
	w := newWriter(&out)
	_, _ = io.WriteString(w, data)
	_ = w.Close()
	return out.String()
}

func gzipped(data string) string {
	return compressed(func(w io.Writer) *gzip.Writer {
		z, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
		return z
	}, data)
}

// zipped takes names and contents in turn.
func zipped(pairs ...string) string {
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	for pair := range slices.Chunk(pairs, 2) {
		w, _ := z.Create(pair[0])
		_, _ = io.WriteString(w, pair[1])
	}
	_ = z.Close()
	return out.String()
}

// noise is data that does not compress.
func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}
