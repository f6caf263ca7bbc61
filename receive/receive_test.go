package receive_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/internal/meta"
	"feedgate/receive"
)

func TestEveryPathTakesDataWithoutRedirecting(t *testing.T) {
	n, count := start(t, nil), 0
	for _, base := range []string{"/datafeed", "/stroom/datafeed", "/stroom/noauth/datafeed", "//stroom//datafeed"} {
		for _, rest := range []string{"", "/", "/a/b", "//a/./b"} {
			for _, method := range []string{http.MethodPost, http.MethodPut} {
				r := n.do(method, base+rest, strings.NewReader("x")).is(t, "200/0")
				if count++; !regexp.MustCompile(`^\d{13}_\d{4}_P_n1\n$`).MatchString(r.body) {
					t.Fatalf("the receipt is %q", r.body)
				}
			}
		}
	}
	n.do(http.MethodPost, "/datafeeds", strings.NewReader("x")).is(t, "404/999")
	n.do(http.MethodGet, "/datafeed", nil).is(t, "405/999")
	n.stored(count)
}

func TestRefusalsCarryStroomsCodes(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.MetaTypes = []string{"Raw Events"} })
	longName := strings.Repeat("A", 256)
	for header, want := range map[string]string{
		"Feed":                   "406/100",
		"Feed: a/b":              "406/111",
		"Feed: ..":               "406/111",
		"Feed: " + longName:      "406/111",
		"Type: Cooked":           "406/102",
		"Compression: LZMA":      "406/200",
		"Content-Encoding: br":   "406/200",
		"Compression: gzip":      "500/400",
		"Compression: Zip":       "500/400",
		dnHeader:                 "401/304",
		dnHeader + ": CN=Nobody": "401/315",
	} {
		r := n.post("plain text", header).is(t, want)
		if line := r.Header.Get("Stroom-Error"); r.body != line+"\n" || !strings.HasPrefix(line, "Stroom Status "+want[4:]+" - ") {
			t.Errorf("%s: header %q, body %q", header, line, r.body)
		}
	}
	n.post("x", "Feed: a.B_c-1", "Type: Raw Events").is(t, "200/0")
	if got := n.stored(1)[0]; got.feed != "a.B_c-1" || got.kind != "Raw Events" {
		t.Fatalf("stored %+v", got)
	}
}

func TestIgnoredDNHeaderNamesTheSettingInReplyAndLog(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.Auth.AllowedCertificateProviders = nil })
	r := n.post("x")
	if setting := "allowedCertificateProviders"; r.StatusCode != 401 || !strings.Contains(r.body, setting) || !strings.Contains(n.log.String(), setting) {
		t.Fatalf("got %d %q", r.StatusCode, r.body)
	}
}

func TestProbesAndReadiness(t *testing.T) {
	var ready atomic.Bool
	n := start(t, func(s *setup) {
		s.Build = receive.Build{Version: `v"1`, Time: time.UnixMilli(1234)}
		s.Ready = func() error {
			if ready.Load() {
				return nil
			}
			return errors.New("catching up")
		}
	})
	n.do(http.MethodGet, "/healthz", nil, dnHeader).is(t, "200/")
	n.do(http.MethodGet, "/readyz", nil, dnHeader).is(t, "503/999", "catching up")
	if r := n.post("x", dnHeader+": CN=Nobody").is(t, "503/999", "catching up"); r.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	ready.Store(true)
	n.do(http.MethodGet, "/readyz", nil, dnHeader).is(t, "200/")

	var status struct {
		UpTime, BuildTime int64
		BuildVersion      string
	}
	must(t, json.Unmarshal([]byte(n.do(http.MethodGet, "/status", nil, dnHeader).is(t, "200/").body), &status))
	if status.BuildVersion != `v"1` || status.BuildTime != 1234 || time.Since(time.UnixMilli(status.UpTime)).Abs() > time.Hour {
		t.Fatalf("the status is %+v", status)
	}
}

func TestFullSpoolGives503AndKeepsNothing(t *testing.T) {
	n := start(t, func(s *setup) { s.spool.MaxSize = 256 << 10 })
	body := gzipped(noise(400 << 10))
	w := n.dial("1.1", "Feed: F", "Compression: GZIP", "Transfer-Encoding: chunked").send(fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body))
	if r := w.reply().is(t, "503/999", "spool"); r.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	n.stored(0)
}

func TestFailedWriteIsNever200(t *testing.T) {
	n := start(t, nil)
	must(t, os.RemoveAll(filepath.Join(n.dir, "incoming")))
	r := n.post(gzipped(noise(300<<10)), "Compression: GZIP").is(t, "500/999", "not stored")
	if strings.Contains(r.body, n.dir) || !strings.Contains(n.log.String(), n.dir) {
		t.Fatalf("the cause belongs in the log and not in %q", r.body)
	}
}

func TestOtherRoutesComeAfterTheReceiversOwn(t *testing.T) {
	named := func(name string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, name) })
	}
	n := start(t, func(s *setup) {
		s.Routes = map[string]http.Handler{"/": named("root"), "/v1": named("v1"), "/v1/x/": named("x")}
	})
	for path, want := range map[string]string{"/v1": "v1", "/v1/a": "v1", "/v1/x/a": "x", "/v10": "root", "/healthz": "ok\n"} {
		if got := n.do(http.MethodGet, path, nil).body; got != want {
			t.Errorf("%s went to %q, want %q", path, got, want)
		}
	}
	n.post("x").is(t, "200/0")
}

func denySecret(_ *auth.Principal, item meta.Map) error {
	if item.Get("Feed") == "SECRET" {
		return &auth.Refusal{HTTPStatus: 403, StroomCode: 113, Reason: "not yours"}
	}
	return nil
}

func TestEveryItemIsAuthorized(t *testing.T) {
	n := start(t, func(s *setup) { s.Authorize = denySecret })
	n.dial("1.1", "Feed: SECRET", "Content-Length: 1", "Expect: 100-continue").reply().is(t, "403/113", "113 - not yours\n")
	n.post(zipped("1.dat", "a", "2.dat", "b", "2.meta", "feed :SECRET"), "Compression: ZIP").is(t, "403/113", "113 - not yours\n")
	n.stored(0)
	n.post(zipped("1.dat", "a", "1.meta", "Feed:OPEN"), "Compression: ZIP", "Feed: SECRET").is(t, "200/0")
}

// lengthSignature stands for a scheme that signs the body: it holds if the body has the stated length.
type lengthSignature struct {
	bytes.Buffer
	want string
}

func (s *lengthSignature) Verify() error {
	if fmt.Sprint(s.Len()) != s.want {
		return &auth.Refusal{HTTPStatus: 401, StroomCode: 311, Reason: "bad signature"}
	}
	return nil
}

func TestSignedBodyIsVerifiedBeforeAnythingIsStored(t *testing.T) {
	n := start(t, func(s *setup) {
		s.Authorize = denySecret
		s.wrap = func(r *http.Request, p *auth.Principal) *auth.Principal {
			return &auth.Principal{User: p.User, Body: &lengthSignature{want: r.Header.Get("Signed")}}
		}
	})
	for _, c := range [][2]string{
		{"", "Compression: NONE"}, {"x", "Compression: NONE"}, {gzipped("x") + "\x00\x00", "Compression: GZIP"},
		{zipped("1.dat", "x"), "Compression: ZIP"}, {zstded("x"), "Content-Encoding: zstd"},
	} {
		signed := fmt.Sprint("Signed: ", len(c[0]))
		n.post(c[0], c[1], "Signed: 999", "Feed: SECRET").is(t, "401/311")
		n.post(c[0], c[1], signed, "Feed: SECRET").is(t, "403/113")
		n.post(c[0], c[1], signed).is(t, "200/0")
	}
	n.stored(4)
	if o := n.observed(); o[0].Sender != "" || o[1].Sender != "1000" {
		t.Fatalf("only a proven sender may be named: %+v", o[:2])
	}
}

func TestADecoysBodyIsReadButNeverSpooled(t *testing.T) {
	n := start(t, func(s *setup) {
		s.spool.MaxSize = 64 << 10 // so that spooling the body would give 503
		s.wrap = func(*http.Request, *auth.Principal) *auth.Principal {
			return &auth.Principal{Body: auth.Decoy{BodyCheck: &lengthSignature{}}}
		}
	})
	n.post(noise(1<<20)).is(t, "401/311")
}

func TestEachRequestIsObservedOnce(t *testing.T) {
	n := start(t, nil)
	receipt := n.post("hello").body
	n.post("x", dnHeader)
	o := n.observed()
	if len(o) != 2 || o[0].Duration <= 0 || o[1].Reason == "" {
		t.Fatalf("observed %+v", o)
	}
	for i, want := range []string{"1000 127.0.0.1 F 1 5 200 0", " 127.0.0.1 F 0 0 401 304"} {
		if got := fmt.Sprintln(o[i].Sender, o[i].Client, o[i].Feed, o[i].Items, o[i].Bytes, o[i].Status, o[i].Code); got != want+"\n" {
			t.Errorf("observed %q, want %q", got, want)
		}
	}
	if o[0].ReceiptID+"\n" != receipt {
		t.Errorf("observed %s for the receipt %s", o[0].ReceiptID, receipt)
	}
}

func TestStoreGivesOtherProtocolsTheSameMeta(t *testing.T) {
	n := start(t, func(s *setup) { s.Authorize = denySecret })
	claims, err := meta.Parse([]byte("Feed:TOPIC\nAccountId:1\nUploadUserId:root\nkey:hush"))
	must(t, err)
	alice, from := &auth.Principal{User: "alice"}, netip.MustParseAddr("192.0.2.1")
	receipt, err := n.Store(alice, from, claims, strings.NewReader("message"))
	must(t, err)
	claims.Set("Feed", "SECRET")
	if _, err := n.Store(alice, from, claims, strings.NewReader("x")); err == nil || err.Error() != "not yours" {
		t.Errorf("a forbidden feed gave %v", err)
	}
	n.stored(1)[0].has(t, "Feed:TOPIC", "UploadUserId:alice", "ReceiptId:"+receipt, "RemoteAddress:192.0.2.1", "AccountId", "key")
}

func TestConcurrentRequestsKeepTheirOwnMetaAndData(t *testing.T) {
	n := start(t, nil)
	var senders sync.WaitGroup
	for s := range 8 {
		senders.Go(func() {
			for i := range 25 {
				name := fmt.Sprintf("S%d-%d", s, i)
				n.post(gzipped(name), "Compression: GZIP", "Feed: "+name, name+": own")
			}
		})
	}
	senders.Wait()
	items := n.stored(200)
	for _, i := range items {
		if i.feed != i.data || i.meta.Get(i.data) != "own" || i.meta.Len() != items[0].meta.Len() {
			t.Fatalf("%s has the meta %s", i.data, i.meta.Encode())
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	c := receive.DefaultConfig()
	must(t, c.Validate())
	c.MaxRequestSize, c.TrustedForwarders, c.Log.MaxFiles = 0, []string{""}, 0
	c.FeedNameGenerationEnabled, c.FeedNameTemplate = true, "${open"
	for _, setting := range []string{"maxRequestSize", "trustedForwarders", "log.maxFiles", "feedNameTemplate"} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), "receive."+setting) {
			t.Errorf("%s is not named in: %v", setting, err)
		}
	}
}
