package receive_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"feedgate/receive"
)

// discardReply is a ResponseWriter that costs nothing, so that a benchmark sees only the Receiver.
type discardReply struct {
	header http.Header
	status int
}

func (d *discardReply) Header() http.Header         { return d.header }
func (d *discardReply) Write(p []byte) (int, error) { return len(p), nil }
func (d *discardReply) WriteHeader(status int)      { d.status = status }

// benchmarkHandler measures the Receiver with its gate and spool, without net/http. Many senders share each sync.
func benchmarkHandler(b *testing.B, body, compression string) {
	n := start(b, func(s *setup) { s.Observe = nil })
	b.ReportAllocs()
	b.SetBytes(int64(len(body)))
	b.SetParallelism(32)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		content := strings.NewReader("")
		r := httptest.NewRequest(http.MethodPost, "/datafeed", nil)
		r.RemoteAddr, r.Body, r.ContentLength = "127.0.0.1:1", io.NopCloser(content), int64(len(body))
		for key, value := range map[string]string{"Feed": "F", "System": "S", "User-Agent": "bench", dnHeader: "CN=Sender", "Compression": compression} {
			r.Header.Set(key, value)
		}
		w := &discardReply{header: http.Header{}}
		for pb.Next() {
			content.Reset(body)
			if n.ServeHTTP(w, r); w.status != 0 {
				b.Errorf("got %d: %s", w.status, w.header.Get("Stroom-Error"))
				return
			}
		}
	})
}

// BenchmarkEmptyBody is all of a request's work but the spool's.
func BenchmarkEmptyBody(b *testing.B) { benchmarkHandler(b, "", "NONE") }
func BenchmarkPlain1KiB(b *testing.B) { benchmarkHandler(b, noise(1<<10), "NONE") }
func BenchmarkGzip1KiB(b *testing.B)  { benchmarkHandler(b, gzipped(noise(1<<10)), "GZIP") }

func BenchmarkZipItems(b *testing.B) {
	for _, items := range []int{1000, 10_000} {
		var entries []string
		for i := range items {
			entries = append(entries, fmt.Sprint(i, ".meta"), "Feed:F\nSystem:S\n", fmt.Sprint(i, ".dat"), "event")
		}
		benchmarkPost(b, fmt.Sprint(items), zipped(entries...), "Compression: ZIP")
	}
}

func BenchmarkLargeBody(b *testing.B) { benchmarkPost(b, "64MiB", noise(64<<20), "Compression: NONE") }

func benchmarkPost(b *testing.B, name, body, header string) {
	b.Run(name, func(b *testing.B) {
		n := start(b, nil)
		b.ReportAllocs()
		b.SetBytes(int64(len(body)))
		for b.Loop() {
			n.post(body, header).is(b, "200/0")
		}
	})
}

// BenchmarkLogLine measures queueing, formatting and writing together, in batches that the queue holds.
func BenchmarkLogLine(b *testing.B) {
	c, o := receive.DefaultLogConfig(), sampleOutcome()
	c.Path = os.DevNull
	log, _, _ := openLog(b, c)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if log.Record(o); i%1000 == 999 {
			log.Flush()
		}
	}
}
