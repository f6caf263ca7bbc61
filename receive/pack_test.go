package receive_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"feedgate/auth"
	"feedgate/store/spool"
	"feedgate/test/testutil"
)

const piece = 248 << 10

func logLines(size int) string {
	var text strings.Builder
	for line := 0; text.Len() < size; line++ {
		fmt.Fprintf(&text, "10.0.0.%d GET /orders/%d 200\n", line%7, line)
	}
	return text.String()[:size]
}

// someSign treats only the requests that have a Signed header as signed.
func someSign(s *setup) {
	s.wrap = func(r *http.Request, p *auth.Principal) *auth.Principal {
		if r.Header.Get("Signed") == "" {
			return p
		}
		return signedByLength(r, p)
	}
}

// openUpload returns once the node waits for the body.
func (n *node) openUpload(headers ...string) wire {
	w := n.dial("1.1", append(headers, "Feed: F", "Content-Length: 1000000", "Expect: 100-continue")...)
	if status := w.reply().StatusCode; status != http.StatusContinue {
		n.t.Fatalf("got %d", status)
	}
	return w
}

// probe returns how a log file is stored now.
func (n *node) probe() (last spool.Encoding) {
	n.post(logLines(16<<10)).is(n.t, "200/0")
	n.eachRecord(func(r *spool.Record) { last = r.Data.Encoding })
	return last
}

// crowd makes the node busy with uploads that stall. The later ones are being deflated, and would keep the turns from
// others if they could. leave cuts them off.
func (n *node) crowd() (leave func()) {
	var open []wire
	for range 16 {
		open = append(open, n.openUpload().send(logLines(300<<10)))
	}
	return func() {
		for _, w := range open {
			must(n.t, w.CloseWrite())
			w.reply().is(n.t, "500/999", "cut off after 307200 bytes")
		}
	}
}

func TestABusyNodeStoresPlainBodiesDeflated(t *testing.T) {
	n := start(t, nil)
	leave := n.crowd()
	encodings := map[int]spool.Encoding{16<<10 - 1: spool.Stored, 2<<20 + 1: spool.Stored}
	for _, size := range []int{16 << 10, piece - 1, piece, piece + 1, 256 << 10, 2 * piece, 2 << 20} {
		encodings[size] = spool.Deflate
	}
	kinds := map[string]func(int) string{"text": logLines, "noise": noise, "both": func(size int) string {
		return logLines(size/2) + noise(size-size/2)
	}}
	for size := range encodings {
		for kind, data := range kinds {
			n.post(data(size), "Kind: "+kind, fmt.Sprint("Sent: ", size)).is(t, "200/0")
		}
	}
	leave()
	for _, got := range n.stored(len(encodings) * len(kinds)) {
		kind := got.meta.Get("Kind")
		size, err := strconv.Atoi(got.meta.Get("Sent"))
		if must(t, err); got.data != kinds[kind](size) || got.encoding != encodings[size] {
			t.Errorf("%d bytes of %s became %d, with encoding %d", size, kind, len(got.data), got.encoding)
		}
		got.has(t, fmt.Sprint("StreamSize:", size))
	}
}

func TestABusyNodeStoresOtherFormsAsAQuietOneDoes(t *testing.T) {
	data := noise(100 << 10)
	n, forms := start(t, nil), everyForm(data)
	leave := n.crowd()
	for name, p := range forms {
		var body io.Reader = strings.NewReader(p.body)
		if name == "plain" {
			body = io.MultiReader(body) // of unknown length
		}
		n.do(http.MethodPost, "/datafeed", body, append(p.headers, "Form: "+name)...).is(t, "200/0")
	}
	leave()
	for _, got := range n.stored(len(forms)) {
		if name := got.meta.Get("Form"); got.data != data || got.encoding != forms[name].encoding {
			t.Errorf("%s: %d bytes became %d, with encoding %d", name, len(data), len(got.data), got.encoding)
		}
	}
}

func TestABusyNodeJudgesABodyByItsPlainSize(t *testing.T) {
	n := start(t, func(s *setup) { s.Config.MaxRequestSize, s.spool.MaxSize = 1800<<10, 1500<<10 })
	leave := n.crowd()
	n.post(logLines(1800<<10+1)).is(t, "413/410", "maxRequestSize")
	n.post(logLines(1500<<10+1)).is(t, "503/999", "larger than spool.maxSize")
	n.post(logLines(1<<20)).is(t, "200/0")
	leave()
	if o := n.observed()[2]; o.Bytes != 1<<20 || o.Decoded != 1<<20 {
		t.Errorf("counted %d bytes as sent, and %d as stored", o.Bytes, o.Decoded)
	}
	n.stored(1)
	files, err := os.ReadDir(filepath.Join(n.dir, "bodies"))
	if used := n.spool.Stats().UsedBytes; used > 256<<10 || len(files) > 0 || err != nil {
		t.Errorf("the spool holds %d bytes, and %d files beside its log: %v", used, len(files), err)
	}
}

func TestDataThatDoesNotShrinkIsRefusedWhenItOutgrowsTheSpool(t *testing.T) {
	const size = 1 << 20
	n := start(t, func(s *setup) { s.spool.MaxSize = 3 * size / 2 })
	leave := n.crowd()
	late := n.openUpload()
	n.post(noise(size)).is(t, "200/0")
	late.send(noise(1000000)).reply().is(t, "503/999", "spool.maxSize")
	leave()
	if n.stored(1)[0].data != noise(size) {
		t.Error("the data has changed")
	}
}

// A staged body tells of its end only in a read of its own, so the last piece of this one is empty.
func TestABusyNodeDeflatesASignedBodyOnceItHolds(t *testing.T) {
	n, data := start(t, someSign), logLines(2*piece)
	leave := n.crowd()
	n.post(data, "Signed: 1").is(t, "401/311")
	n.post(data, fmt.Sprint("Signed: ", len(data))).is(t, "200/0")
	leave()
	if got := n.stored(1)[0]; got.data != data || got.encoding != spool.Deflate {
		t.Errorf("%d bytes became %d, with encoding %d", len(data), len(got.data), got.encoding)
	}
}

func TestEightUploadsMakeANodeBusyAndStrangersDoNotCount(t *testing.T) {
	n := start(t, someSign)
	for range 6 {
		n.openUpload()
		n.openUpload("Signed: 1000000", "Unknown: yes")
	}
	if n.probe() != spool.Stored {
		t.Error("the seventh upload was deflated")
	}
	if n.openUpload(); n.probe() != spool.Deflate {
		t.Error("the eighth upload was not deflated")
	}
}

func TestANodeIsQuietAgainOnceItsRequestsHaveEndedInAnyWay(t *testing.T) {
	n := start(t, nil)
	n.crowd()()
	for range 8 {
		n.post("x", dnHeader).is(t, "401/304")
		n.post("x", "Feed: a b").is(t, "406/111")
		n.post("").is(t, "200/0")
	}
	testutil.Until(t, "a body is stored as it came", func() bool { return n.probe() == spool.Stored })
	for range 7 {
		n.openUpload()
	}
	if n.probe() != spool.Deflate {
		t.Error("requests that never became uploads were taken off the count")
	}
}
