package forward_test

import (
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"testing"

	"feedgate/store/spool"
)

// BenchmarkDeliver delivers a backlog of 1 KiB items at the default limits. An operation is one item.
func BenchmarkDeliver(b *testing.B) {
	for _, c := range []struct {
		to    string
		feeds int
		gzip  bool
	}{{"directory", 1, false}, {"directory", 10, false}, {"directory", 100, false}, {"directory", 1, true}, {"http", 1, false}} {
		b.Run(fmt.Sprintf("%s/feeds=%d/gzip=%v", c.to, c.feeds, c.gzip), func(b *testing.B) {
			n := newNode(b).slow()
			if c.to == "http" {
				server := newStroom(b)
				server.set(func(_ http.ResponseWriter, r *http.Request) bool {
					_, err := io.Copy(io.Discard, r.Body)
					return err == nil
				})
				n.addHTTP(c.to, server.URL)
			} else {
				n.addDirectory(c.to, "")
			}
			n.open().fill(b.N, c.feeds, c.gzip)
			b.ReportAllocs()
			b.ResetTimer()
			must(b, n.Drain(b.Context()))
			if got := n.status(c.to).DeliveredItems; got != int64(b.N) {
				b.Fatalf("%d of %d were delivered", got, b.N)
			}
			b.StopTimer()
		})
	}
}

func (n *node) fill(count, feeds int, gzip bool) {
	data := content("x", 1024)
	part := spool.Part{Length: 1024, Size: 1024, CRC32: crc32.ChecksumIEEE(data)}
	if gzip {
		data = gzipped(data)
		part.Encoding, part.Length = spool.Gzip, int64(len(data))
	}
	meta := []byte("AccountId:1000\n" + strings.Repeat("SomeEntry:with a value of the usual size\n", 10))
	var items []spool.Item
	for i := range count {
		items = append(items, spool.Item{Feed: fmt.Sprint("FEED", i%feeds), Meta: meta, Data: part})
		if len(items) == 200 || i == count-1 {
			must(n.t, commit(n.spool, data, items...))
			items = items[:0]
		}
	}
}
