package forward_test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"

	"feedgate/store/spool"
)

// BenchmarkDeliver delivers a backlog of 1 KiB items at the default limits. An operation is one item.
func BenchmarkDeliver(b *testing.B) {
	for _, c := range []struct {
		to      string
		feeds   int
		deflate bool
	}{{"directory", 1, false}, {"directory", 10, false}, {"directory", 100, false}, {"directory", 1, true}, {"http", 1, false}} {
		b.Run(fmt.Sprintf("%s/feeds=%d/deflate=%v", c.to, c.feeds, c.deflate), func(b *testing.B) {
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
			n.open().fill(b.N, c.feeds, c.deflate)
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

func (n *node) fill(count, feeds int, deflate bool) {
	data := content("x", 1024)
	part := spool.Part{Length: 1024, Size: 1024, CRC32: crc32.ChecksumIEEE(data)}
	if deflate {
		data = deflated(data)
		part.Encoding, part.Length = spool.Deflate, int64(len(data))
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

// BenchmarkZip64 delivers an item of 4 GiB + 1 byte, and checks that it arrives intact.
func BenchmarkZip64(b *testing.B) {
	const size = 1<<32 + 1
	var member bytes.Buffer
	w, mebibyte := gzip.NewWriter(&member), make([]byte, 1<<20)
	_, _ = w.Write(mebibyte)
	must(b, w.Close())
	raw := append(bytes.Repeat(member.Bytes(), size>>20), gzipped([]byte("x"))...)
	part := spool.Part{Length: int64(len(raw)), Encoding: spool.Gzip, Size: size}
	for range size >> 20 {
		part.CRC32 = crc32.Update(part.CRC32, crc32.IEEETable, mebibyte)
	}
	part.CRC32 = crc32.Update(part.CRC32, crc32.IEEETable, []byte("x"))
	b.SetBytes(size)
	b.ReportAllocs()
	for b.Loop() {
		n := newNode(b)
		out := n.addDirectory("archive", "")
		must(b, commit(n.open().spool, raw, spool.Item{Feed: "A", Data: part}))
		must(b, n.Drain(b.Context()))
		b.StopTimer()
		archive, err := zip.OpenReader(files(out, ".zip")[0])
		must(b, err)
		data, err := archive.File[1].Open()
		must(b, err)
		if got, err := io.Copy(io.Discard, data); got != size || err != nil || archive.File[1].CRC32 != part.CRC32 {
			b.Fatalf("%d bytes came back: %v", got, err)
		}
		must(b, archive.Close())
		b.StartTimer()
	}
}
