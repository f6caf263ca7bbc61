package receive_test

import (
	"compress/flate"
	"compress/zlib"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"feedgate/internal/units"
	"feedgate/store/spool"
	"feedgate/test/testutil"
)

func zstded(data string) string {
	return compressed(func(w io.Writer) *zstd.Encoder {
		z, _ := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
		return z
	}, data)
}

func deflated(data string) string {
	return compressed(func(w io.Writer) *flate.Writer {
		z, _ := flate.NewWriter(w, flate.BestSpeed)
		return z
	}, data)
}

type packed struct {
	body     string
	headers  []string
	encoding spool.Encoding
}

func everyForm(data string) map[string]packed {
	gz, zip, half := gzipped(data), zipped("1.dat", data), len(data)/2
	return map[string]packed{
		"plain":        {data, nil, spool.Stored},
		"gzip":         {gz, []string{"Compression: gzip"}, spool.Deflate},
		"members":      {gzipped(data[:half]) + gzipped("") + gzipped(data[half:]), []string{"Compression: GZIP"}, spool.Gzip},
		"encoded gzip": {gz, []string{"Content-Encoding: GZIP", "Compression: NONE"}, spool.Deflate},
		"both headers": {gz, []string{"Content-Encoding: gzip", "Compression: GZIP"}, spool.Deflate},
		"zlib":         {compressed(zlib.NewWriter, data), []string{"Content-Encoding: deflate"}, spool.Stored},
		"bare deflate": {deflated(data), []string{"Content-Encoding: deflate"}, spool.Stored},
		"zstd":         {zstded(data), []string{"Content-Encoding: zstd"}, spool.Stored},
		"zip":          {zip, []string{"Compression: ZIP"}, spool.Deflate},
		"encoded zip":  {gzipped(zip), []string{"Compression: ZIP", "Content-Encoding: gzip"}, spool.Deflate},
	}
}

func TestEveryFormArrivesIntactAndIsNotRecompressed(t *testing.T) {
	for _, data := range []string{"x", noise(540 << 10)} {
		n, forms := start(t, nil), everyForm(data)
		for name, p := range forms {
			n.post(p.body, append(p.headers, "Form: "+name)...).is(t, "200/0")
			chunked := io.MultiReader(strings.NewReader(p.body))
			n.do(http.MethodPost, "/datafeed", chunked, append(p.headers, "Form: "+name)...).is(t, "200/0")
		}
		for _, got := range n.stored(2 * len(forms)) {
			if name := got.meta.Get("Form"); got.data != data || got.encoding != forms[name].encoding {
				t.Errorf("%s: %d bytes became %d, with encoding %d", name, len(data), len(got.data), got.encoding)
			}
		}
	}
}

func TestEmptyBodyGets200AndStoresNothing(t *testing.T) {
	n := start(t, nil)
	for _, p := range everyForm("") {
		n.post("", p.headers...).is(t, "200/0")
	}
	n.post(gzipped(""), "Compression: GZIP").is(t, "200/0")
	n.post(zipped(), "Compression: ZIP").is(t, "200/0")
	n.stored(0)
}

func TestCompressedBodyCutAnywhereIsRefused(t *testing.T) {
	n := start(t, nil)
	for name, p := range everyForm("some data") {
		if name == "plain" || name == "members" { // their beginnings are bodies too
			continue
		}
		for size := 1; size < len(p.body); size++ {
			if r := n.post(p.body[:size], p.headers...); r.Header.Get("Stroom-Status") != "400" {
				t.Fatalf("%s, cut to %d of %d bytes: got %q", name, size, len(p.body), r.body)
			}
		}
		n.post(p.body+"more", p.headers...).is(t, "500/400")
	}
	gz := gzipped(noise(600 << 10))
	n.post(gz+gz[:5], "Compression: GZIP").is(t, "500/400", "cut off")
	n.post(gz[:1000]+"damage"+gz[1006:], "Compression: GZIP").is(t, "500/400", "corrupt")
	n.stored(0)
}

func TestSizeLimitCountsDecompressedBytes(t *testing.T) {
	const limit = 400 << 10
	n := start(t, func(s *setup) { s.Config.MaxRequestSize = limit })
	fits := everyForm(strings.Repeat("x", limit))
	for name, p := range everyForm(strings.Repeat("x", limit+1)) {
		n.do(http.MethodPost, "/datafeed", io.MultiReader(strings.NewReader(p.body)), p.headers...).is(t, "413/410", "maxRequestSize")
		n.post(fits[name].body, p.headers...).is(t, "200/0")
	}
	n.stored(len(fits))
}

func TestMetaAndWindowLimitsNameTheirSettings(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.MaxZstdWindow, s.Config.MaxMetaEntries = 64*units.KiB, 20 })
	n.post(zstded(noise(300<<10)), "Content-Encoding: zstd").is(t, "413/410", "maxZstdWindow")
	var lines []string
	for i := range 21 {
		lines = append(lines, fmt.Sprintf("K%d: v", i))
	}
	n.post("x", lines...).is(t, "413/410", "maxMetaEntries")
	n.post(zipped("1.meta", strings.Join(lines, "\n")), "Compression: ZIP").is(t, "413/410", "maxMetaEntries")
	n.stored(0)
}

func TestZipHoldsSeveralFeedsAndIsTakenWholeOrNotAtAll(t *testing.T) {
	n := start(t, nil)
	entries := []string{"1.dat", noise(300 << 10), "1.meta", "Feed:A\nSystem:own", "1.ctx", "context", "2.meta", "Feed:B\nType:T", "2.dat", "b"}
	n.post(zipped(append(entries, "3.dat", "c")...), "Compression: ZIP", "Feed").is(t, "406/100", `"3.dat"`)
	n.post(zipped(append(entries, "3.meta", "Feed:a/b")...), "Compression: ZIP").is(t, "406/111")
	n.stored(0)

	n.post(zipped(entries...), "Compression: ZIP", "Feed", "System: request").is(t, "200/0")
	items := n.stored(2)
	items[0].has(t, "System:own", "AccountId:1000", "Compression")
	items[1].has(t, "System:request")
	if a, b := items[0], items[1]; a.feed+a.context+b.feed+b.kind+b.data != "AcontextBTb" || a.meta.Get("GUID") == b.meta.Get("GUID") {
		t.Fatalf("stored %s and %s", a.meta.Encode(), b.meta.Encode())
	}
}

func TestHTTP10(t *testing.T) {
	n := start(t, nil)
	n.dial("1.0", "Feed: F", "Content-Length: 2").send("hi").reply().is(t, "200/0")
	// Without a length its body would be read as empty, and the data lost under a 200.
	n.dial("1.0", "Feed: F").send("hi").reply().is(t, "411/999")
	n.stored(1)
}

func TestExpectIsAnsweredBeforeTheBody(t *testing.T) {
	n := start(t, nil)
	const expect = "Expect: 100-continue"
	n.dial("1.1", expect, "Content-Length: 2").reply().is(t, "406/100")
	n.dial("1.1", expect, "Content-Length: 2", "Feed: a/b", "Compression: ZIP").reply().is(t, "406/111")
	n.dial("1.1", expect, "Content-Length: 99999999999", "Feed: F").reply().is(t, "413/410")
	w := n.dial("1.1", expect, "Content-Length: 2", "Feed: F")
	w.reply().is(t, "100/")
	w.send("hi").reply().is(t, "200/0")
}

func TestSenderThatWritesBeforeItReadsSeesItsRefusal(t *testing.T) {
	n := start(t, nil)
	body := strings.Repeat("x", 8<<20)
	n.dial("1.1", fmt.Sprint("Content-Length: ", len(body))).send(body).reply().is(t, "406/100")
}

func TestCutOffUploadLeavesNothing(t *testing.T) {
	n := start(t, nil)
	part := noise(600 << 10)
	for _, w := range []wire{
		n.dial("1.1", "Feed: F", "Content-Length: 1000000").send(part),
		n.dial("1.1", "Feed: F", "Transfer-Encoding: chunked").send(fmt.Sprintf("%x\r\n%s\r\n", len(part), part)),
	} {
		must(t, w.CloseWrite())
		w.reply().is(t, "500/999", "cut off")
	}
	n.stored(0)
}

func TestStalledSenderIsCutOff(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.BodyIdleTimeout = units.Duration(50 * time.Millisecond) })
	for _, head := range [][]string{{"Feed: F", "Content-Length: 9"}, {"Feed: F", "Transfer-Encoding: chunked"}, {"Content-Length: 9"}} {
		w := n.dial("1.1", head...).send("1\r\nx")
		if r := w.reply(); r.StatusCode == http.StatusOK || !r.Close {
			t.Errorf("%q: got %q, closing %v", head, r.body, r.Close)
		}
		if _, err := io.ReadAll(w.replies); os.IsTimeout(err) {
			t.Errorf("%q: the connection stayed open", head)
		}
	}

	var h2 http.Protocols
	h2.SetUnencryptedHTTP2(true)
	n.client.Transport = &http.Transport{Protocols: &h2}
	silent, _ := io.Pipe()
	n.do(http.MethodPost, "/datafeed", silent).is(t, "500/999", "bodyIdleTimeout")
	testutil.Until(t, "all are observed", func() bool { return len(n.observed()) == 4 })
	n.stored(0)
}

func TestBodyOver4GiBArrivesIntact(t *testing.T) {
	if os.Getenv("FEEDGATE_TEST_HUGE") == "" {
		t.Skip("writes 4 GiB: set FEEDGATE_TEST_HUGE=1")
	}
	const size = 4<<30 + 1
	n, sent, kept := start(t, nil), crc32.NewIEEE(), crc32.NewIEEE()
	n.do(http.MethodPost, "/datafeed", io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), size), sent)).is(t, "200/0")
	var total int64
	n.eachRecord(func(r *spool.Record) {
		copied, err := io.Copy(kept, r.Data.Raw())
		must(t, err)
		total += copied
	})
	if total != size || kept.Sum32() != sent.Sum32() {
		t.Fatalf("kept %d bytes with checksum %x, sent %x", total, kept.Sum32(), sent.Sum32())
	}
}
