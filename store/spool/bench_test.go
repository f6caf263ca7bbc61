package spool_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"runtime"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
)

// BenchmarkCommit has 64 senders of 1 KiB bodies.
func BenchmarkCommit(b *testing.B) {
	s := open(b, disk.OS{}, b.TempDir(), spool.DefaultConfig())
	data := content("x", 1024)
	items := []spool.Item{{Feed: "FEED", Meta: content("meta", 400), Data: stored(0, data)}}
	b.SetParallelism(max(1, 64/runtime.GOMAXPROCS(0)))
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			u, err := s.Begin(int64(len(data)))
			if err == nil {
				_, _ = u.Write(data)
				err = commit(u, items)
			}
			if err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.ReportMetric(float64(b.N)/float64(s.Stats().Syncs), "items/sync")
}

// BenchmarkLargeUpload is to be compared with dd bs=1M count=1024 conv=fsync.
func BenchmarkLargeUpload(b *testing.B) {
	const size = 1 << 30
	s := open(b, disk.OS{}, b.TempDir(), spool.DefaultConfig())
	piece := bytes.Repeat([]byte("x"), 64<<10)
	b.SetBytes(size)
	b.ReportAllocs()
	for b.Loop() {
		u, err := s.Begin(size)
		must(b, err)
		sum := uint32(0)
		for u.Size() < size {
			_, err := u.Write(piece)
			must(b, err)
			sum = crc32.Update(sum, crc32.IEEETable, piece)
		}
		must(b, commit(u, []spool.Item{{Data: spool.Part{Length: size, Size: size, CRC32: sum}}}))
		b.StopTimer()
		must(b, s.Cursor("test").Save(s.End(), nil))
		b.StartTimer()
	}
}

func BenchmarkOpen(b *testing.B) {
	for _, thousands := range []int{10, 100} {
		b.Run(fmt.Sprintf("backlog=%dk", thousands), func(b *testing.B) {
			dir := b.TempDir()
			s := open(b, disk.OS{}, dir, spool.DefaultConfig())
			for range 10 * thousands {
				must(b, put(s, 1024, make([]string, 100)...))
			}
			must(b, s.Close())
			for b.Loop() {
				must(b, open(b, disk.OS{}, dir, spool.DefaultConfig()).Close())
			}
		})
	}
}
