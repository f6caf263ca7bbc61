package send_test

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"feedgate/cmd/feedgate/internal/send"
	"feedgate/test/testcert"
)

type request struct {
	*http.Request
	body string // after gunzipping
}

// node answers with the given statuses in turn, and then with 200. Status 0 never answers.
type node struct {
	*httptest.Server
	mu       sync.Mutex
	requests []request
}

func newNode(t *testing.T, statuses ...int) *node {
	n := &node{}
	n.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		raw, _ := io.ReadAll(r.Body)
		if z, err := gzip.NewReader(bytes.NewReader(raw)); err == nil && r.Header.Get("Compression") == "GZIP" {
			raw, _ = io.ReadAll(z)
		}
		n.mu.Lock()
		n.requests = append(n.requests, request{r, string(raw)})
		count := len(n.requests)
		n.mu.Unlock()
		switch {
		case count > len(statuses):
			fmt.Fprintf(w, "receipt%d\n", count)
		case statuses[count-1] == 0:
			<-r.Context().Done()
		default:
			w.Header().Set("Stroom-Error", "Stroom Status 999 - told to fail")
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(statuses[count-1])
		}
	}))
	t.Cleanup(n.Close)
	return n
}

func startNode(t *testing.T, statuses ...int) *node {
	n := newNode(t, statuses...)
	n.Start()
	return n
}

func (n *node) got() []request {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.requests)
}

func file(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func run(t *testing.T, o send.Options, files ...string) (stdout, stderr string, err error) {
	var out, errOut strings.Builder
	o.Stdout, o.Stderr, o.RetryWait = &out, &errOut, time.Millisecond
	err = send.Run(t.Context(), o, files)
	return out.String(), errOut.String(), err
}

func TestFileArrivesWithItsMetaAndItsReceiptIsPrinted(t *testing.T) {
	n, content := startNode(t), strings.Repeat("event\n", 100_000)
	path := file(t, "a.log", content)
	stdout, stderr, err := run(t, send.Options{URLs: []string{n.URL}, Feed: "F", Key: "k\n", Meta: []string{"System=a=b"}}, path)
	if err != nil || stderr != "" || stdout != "receipt1  "+path+"\n" {
		t.Fatalf("got %q, %q, %v", stdout, stderr, err)
	}
	r := n.got()[0]
	got := []string{r.URL.Path, r.Header.Get("Feed"), r.Header.Get("System"), r.Header.Get("Authorization"), r.Header.Get("Compression")}
	if want := []string{"/datafeed", "F", "a=b", "Bearer k", "GZIP"}; !slices.Equal(got, want) || r.body != content {
		t.Fatalf("got %q and %d bytes, want %q", got, len(r.body), want)
	}
}

func TestCompressionFollowsNameAndContent(t *testing.T) {
	var gz bytes.Buffer
	z := gzip.NewWriter(&gz)
	_, _ = z.Write([]byte("inner"))
	_ = z.Close()
	for _, c := range []struct{ option, name, content, header, body string }{
		{"", "a.ZIP", "PK..", "ZIP", "PK.."},
		{"", "a.xlsx", "PK..", "GZIP", "PK.."},
		{"", "a.gz", gz.String(), "GZIP", "inner"},
		{"gzip", "a.gz", gz.String(), "GZIP", gz.String()},
		{"none", "a.zip", "PK..", "NONE", "PK.."},
		{"none", "empty", "", "NONE", ""},
		{"", "empty", "", "GZIP", ""},
	} {
		n := startNode(t)
		if _, stderr, err := run(t, send.Options{URLs: []string{n.URL}, Compression: c.option}, file(t, c.name, c.content)); err != nil {
			t.Fatal(stderr, err)
		}
		if r := n.got()[0]; r.Header.Get("Compression") != c.header || r.body != c.body {
			t.Errorf("%+v: got %s, %q", c, r.Header.Get("Compression"), r.body)
		}
	}
}

func TestStandardInputIsRetriedAcrossNodesUnderOneGUID(t *testing.T) {
	dead, busy := startNode(t), startNode(t, 503, 500)
	dead.Close()
	o := send.Options{URLs: []string{dead.URL, busy.URL}, Retries: 2, Stdin: strings.NewReader("piped")}
	if stdout, stderr, err := run(t, o, "-"); err != nil || stdout != "receipt3  -\n" {
		t.Fatalf("got %q, %q, %v", stdout, stderr, err)
	}
	tries := busy.got()
	for _, r := range tries {
		if guid := r.Header.Get("GUID"); r.body != "piped" || guid == "" || guid != tries[0].Header.Get("GUID") {
			t.Errorf("a try had body %q and GUID %q", r.body, guid)
		}
	}
}

func TestFailedFilesAreReportedAndTheRestAreSent(t *testing.T) {
	n := startNode(t, 401, 302, 500, 500)
	a := file(t, "a", "data")
	stdout, stderr, err := run(t, send.Options{URLs: []string{n.URL + "?key=hush"}, Retries: 1}, a, a, a, a+".absent", t.TempDir(), a)
	if err == nil || err.Error() != "5 of 6 files not sent" || stdout != "receipt5  "+a+"\n" {
		t.Fatalf("got %q, %q, %v", stdout, stderr, err)
	}
	if !strings.Contains(stderr, "HTTP 401: Stroom Status 999 - told to fail") || strings.Contains(stderr, "hush") {
		t.Fatalf("stderr is %q", stderr)
	}
}

func TestSilentNodeTimesOut(t *testing.T) {
	o := send.Options{URLs: []string{startNode(t, 0).URL}, Timeout: 50 * time.Millisecond}
	if _, stderr, err := run(t, o, file(t, "a", "data")); err == nil || !strings.Contains(stderr, "no progress") {
		t.Fatalf("got %q, %v", stderr, err)
	}
}

func TestClientCertificateAndPrivateCA(t *testing.T) {
	ca, n := testcert.NewCA(t), newNode(t)
	n.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Server(t).TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert}
	n.StartTLS()
	client := ca.Client(t, pkix.Name{CommonName: "Sender"})
	o := send.Options{URLs: []string{n.URL}, CA: ca.CertFile, TLSCert: client.CertFile, TLSKey: client.KeyFile}
	if _, stderr, err := run(t, o, file(t, "a", "data")); err != nil || n.got()[0].TLS.PeerCertificates[0].Subject.CommonName != "Sender" {
		t.Fatal(stderr, err)
	}
	o.CA = testcert.NewCA(t).CertFile
	if _, _, err := run(t, o, file(t, "a", "data")); err == nil {
		t.Fatal("a server from another authority was trusted")
	}
}

func TestBadOptionsNameTheFlag(t *testing.T) {
	n := startNode(t)
	urls := []string{n.URL}
	for want, o := range map[string]send.Options{
		"--url is missing": {},
		"--url number 1":   {URLs: []string{strings.TrimPrefix(n.URL, "http://")}},
		"--meta number 1":  {URLs: urls, Meta: []string{"System"}},
		"value for Feed":   {URLs: urls, Feed: "A\r\nB: c"},
		"--compression":    {URLs: urls, Compression: "lzma"},
		"--ca":             {URLs: urls, CA: file(t, "ca.pem", "text")},
	} {
		if _, _, err := run(t, o, file(t, "a", "data")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
