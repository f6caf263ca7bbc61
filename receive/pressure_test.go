package receive_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/internal/budget"
	"feedgate/internal/meta"
	"feedgate/internal/units"
	"feedgate/store/identity"
	"feedgate/test/testutil"
)

// open returns once the node is waiting for a body of this length.
func (n *node) open(length int, headers ...string) wire {
	n.t.Helper()
	w := n.dial("1.1", append(headers, "Feed: F", "Expect: 100-continue", fmt.Sprint("Content-Length: ", length))...)
	w.reply().is(n.t, "100/")
	return w
}

func (n *node) editIdentities(from, to string) {
	file, err := identity.Parse("a.json", []byte(strings.Replace(identities, from, to, 1)), identity.Options{OwnerMetaKey: "AccountId"})
	must(n.t, err)
	n.view.Store(identity.EmptyView().With(file))
}

func TestAnOpenUploadIsJudgedAgainBeforeItIsStored(t *testing.T) {
	for _, c := range [][3]string{
		{"CN=Sender", "CN=Other", "401/315"}, {`"1000"`, `"2000"`, "401/315"}, {"4102444800000", "1000", "401/315"},
		{"CN=Edge", "CN=Other", "200/0"}, {"4102444800000", "4102444900000", "200/0"},
	} {
		n := start(t, nil)
		w := n.open(1)
		n.editIdentities(c[0], c[1])
		w.send("x").reply().is(t, c[2])
	}
}

func TestARevokedSendersOpenUploadIsEnded(t *testing.T) {
	t.Parallel()
	n := start(t, func(s *setup) { s.Config.BodyIdleTimeout = units.Duration(time.Hour) })
	w := n.open(2 << 20).send(noise(1 << 20))
	n.editIdentities("CN=Sender", "CN=Other")
	w.reply().is(t, "401/315", "revoked")
	n.stored(0)
}

func TestOrdinaryExpiryLetsAnUploadFinish(t *testing.T) {
	n := start(t, func(s *setup) { s.now = func() time.Time { return time.UnixMilli(0) } })
	n.editIdentities("4102444800000", "1000")
	w := n.open(1)
	n.editIdentities("4102444800000", "1000") // so that the identity is looked up again, long after its expiry
	w.send("x").reply().is(t, "200/0")
}

func TestAPermissionWithdrawnAfterAnItemWasJudgedStoresNothing(t *testing.T) {
	for body, compression := range map[string]string{"x": "NONE", zipped("1.dat", "a"): "ZIP"} {
		var running atomic.Pointer[node]
		n := start(t, func(s *setup) {
			s.Authorize = func(*auth.Principal, meta.Map) error {
				if n := running.Swap(nil); n != nil {
					n.editIdentities("", "")
					return nil
				}
				return &auth.Refusal{HTTPStatus: http.StatusForbidden, StroomCode: 113}
			}
		})
		running.Store(n)
		n.post(body, "Compression: "+compression).is(t, "403/113")
		n.stored(0)
	}
}

func TestASenderWithNoPermissionIsRefusedBeforeItsZip(t *testing.T) {
	n := start(t, func(s *setup) {
		s.MaySend = func(*auth.Principal) error { return &auth.Refusal{HTTPStatus: http.StatusForbidden, StroomCode: 113} }
	})
	n.dial("1.1", "Compression: ZIP", "Content-Length: 9999", "Expect: 100-continue").reply().is(t, "403/113")
}

// signedByLength has a sender prove itself by the header Signed, and name a key that does not exist by Unknown.
func signedByLength(r *http.Request, p *auth.Principal) *auth.Principal {
	signature := &lengthSignature{want: r.Header.Get("Signed")}
	if r.Header.Get("Unknown") != "" {
		return &auth.Principal{Body: auth.Decoy{BodyCheck: signature}}
	}
	return &auth.Principal{User: p.User, Body: signature}
}

func TestAWrongSignatureGetsOneReplyWhateverElseIsWrong(t *testing.T) {
	n := start(t, func(s *setup) {
		s.wrap, s.spool.MaxSize, s.Config.MaxUnprovenSize = signedByLength, 512<<10, 2*units.MiB
	})
	for _, c := range [][3]string{
		{"not gzip", "Compression: GZIP", "500/400"}, {"not zstd", "Content-Encoding: zstd", "500/400"}, {"x", "Feed: a b", "406/111"},
		{noise(600 << 10), "A: b", "503/999"}, {noise(1100 << 10), "A: b", "413/410"}, {noise(300 << 10), "A: b", "200/0"},
	} {
		known, unknown := n.post(c[0], c[1]).is(t, "401/311"), n.post(c[0], c[1], "Unknown: yes").is(t, "401/311")
		if known.body != unknown.body {
			t.Errorf("%q for a key, and %q for none", known.body, unknown.body)
		}
		n.post(c[0], c[1], fmt.Sprint("Signed: ", len(c[0]))).is(t, c[2])
	}
	if n.stored(1)[0].data != noise(300<<10) {
		t.Error("a long signed body was changed")
	}
}

func TestUnprovenAndCrawlingBodiesHaveLimitedTime(t *testing.T) {
	t.Parallel()
	n := start(t, func(s *setup) {
		s.wrap, s.Config.UnprovenBodyTimeout = signedByLength, units.Duration(10*time.Millisecond)
	})
	n.open(9).send("x").reply().is(t, "500/999", "unprovenBodyTimeout")

	n = start(t, nil)
	w := n.open(9).send("x")
	n.draining.Store(true)
	w.reply().is(t, "503/999", "drained")
}

func TestWindowsAndDirectoriesAreChargedToTheirSender(t *testing.T) {
	t.Parallel()
	memory := budget.New(192 << 20)
	n := start(t, func(s *setup) { s.Memory = memory })
	taken := memory.Proven.Most() - 4<<20
	must(t, memory.Proven.Take(t.Context(), "1000", taken))
	const largeWindow = "\x28\xb5\x2f\xfd\x00\x68\x09\x00\x00x" // 8 MiB, for one byte
	var names []string
	for i := range 6000 {
		names = append(names, fmt.Sprint(i, "/"+strings.Repeat("a", 300)), "")
	}
	for body, header := range map[string]string{zstded("x") + largeWindow: "Content-Encoding: zstd", zipped(names...): "Compression: ZIP"} {
		n.post(body, header).is(t, "503/999", "requestMemory")
		n.post(body, header, dnHeader+": CN=Edge").is(t, "200/0")
	}
	testutil.Until(t, "all is given back", func() bool { return memory.Proven.Stats().Used == taken })
}

func TestReceiptIDsGoOnFromTheLastRunWhateverTheClockSays(t *testing.T) {
	dir := t.TempDir()
	ahead := fmt.Appendf(nil, "%019d\n", time.Now().Add(time.Hour).UnixMilli()*10_000)
	must(t, os.WriteFile(filepath.Join(dir, "receipts"), ahead, 0o600))
	last := fmt.Sprint(time.Now().Add(time.Minute).UnixMilli())
	for _, clean := range []bool{false, true, false} {
		n := start(t, func(s *setup) { s.Dir = dir })
		for range 2 {
			id := n.post("x").is(t, "200/0").body
			if id <= last {
				t.Fatalf("%s came after %s", id, last)
			}
			last = id
		}
		if clean {
			must(t, n.Close())
		}
	}
}
