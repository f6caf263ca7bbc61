package aggregate

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"feedgate/store/spool"
	"feedgate/test/testutil"
)

func text(size int) (data []byte) {
	for random := rand.New(rand.NewPCG(1, uint64(size))); len(data) < size; {
		data = fmt.Appendf(data, "10.0.%d.%d GET /api/v1/orders/%d HTTP/1.1 200 curl/7.88.1\n", random.IntN(9), random.IntN(256), random.IntN(1e6))
	}
	return data[:size]
}

func aggregateOf(bodies ...[]byte) *Aggregate {
	return &Aggregate{Records: func(yield func(*spool.Record, error) bool) {
		for _, body := range bodies {
			part := spool.Part{Length: int64(len(body)), Size: int64(len(body)), CRC32: crc32.ChecksumIEEE(body)}
			if !yield(&spool.Record{Meta: fmt.Append(nil, len(body)), Data: spool.ContentOf(bytes.NewReader(body), part)}, nil) {
				return
			}
		}
	}}
}

type shortWriter struct{ room int }

func (w *shortWriter) Write(p []byte) (int, error) {
	if w.room -= len(p); w.room < 0 {
		return 0, io.ErrShortWrite
	}
	return len(p), nil
}

// mixedBodies has stored, compressed and divided items, and each kind beside each other.
func mixedBodies() (bodies [][]byte) {
	for _, size := range []int{wideFrom - 1, wideFrom, 2 * pieceSize, 5000, pieceSize + 1, 9*pieceSize + 77, 10, 5000, 10, pieceSize} {
		bodies = append(bodies, text(size))
	}
	return bodies
}

func expectBodies(t *testing.T, out *bytes.Buffer, bodies [][]byte) {
	t.Helper()
	archive, err := zip.NewReader(bytes.NewReader(out.Bytes()), int64(out.Len()))
	testutil.Must(t, err)
	for i, want := range bodies {
		meta, err := fs.ReadFile(archive, fmt.Sprintf("%010d.meta", i+1))
		testutil.Must(t, err)
		if got, err := fs.ReadFile(archive, archive.File[2*i+1].Name); err != nil || !bytes.Equal(got, want) || string(meta) != fmt.Sprint(len(want)) {
			t.Errorf("item %d came back as %d bytes of %d: %v", i, len(got), len(want), err)
		}
	}
}

func TestLargeEntriesKeepTheirBytesAndOrderBesideOthersThatFail(t *testing.T) {
	bodies := mixedBodies()
	var z Zipper
	var writing sync.WaitGroup
	outs := make([]bytes.Buffer, 3)
	for i := range outs {
		writing.Go(func() {
			if err := z.Write(t.Context(), &shortWriter{i * 200_000}, aggregateOf(bodies...), ""); !errors.Is(err, io.ErrShortWrite) {
				t.Errorf("with %d bytes of room: %v", i*200_000, err)
			}
			if err := z.Write(t.Context(), &outs[i], aggregateOf(bodies...), ""); err != nil {
				t.Error(err)
			}
		})
	}
	writing.Wait()
	for i := range outs {
		expectBodies(t, &outs[i], bodies)
	}
	if taken := len(z.helpers.places); taken > 0 {
		t.Errorf("%d places were not given back", taken)
	}
	if kept := z.take().waiting; slices.ContainsFunc(kept[:cap(kept)], func(p *piece) bool { return p != nil }) {
		t.Error("the writer that is kept holds on to pieces")
	}
}

func TestAStalledDestinationThatHoldsEveryPlaceStopsNoOther(t *testing.T) {
	noise := make([]byte, (2*mostHelpers+piecesAhead+2)*pieceSize) // its first piece overflows the zip's buffer
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	var z Zipper
	reading, stalled := io.Pipe()
	var writing sync.WaitGroup
	writing.Go(func() { _ = z.Write(t.Context(), stalled, aggregateOf(noise), "") })
	defer writing.Wait()
	defer reading.Close()
	_, err := reading.Read(make([]byte, 1))
	testutil.Must(t, err)
	for z.helpers.join() { // the place of the piece that is being written
	}

	var out bytes.Buffer
	testutil.Must(t, z.Write(t.Context(), &out, aggregateOf(mixedBodies()...), ""))
	expectBodies(t, &out, mixedBodies())
}

func BenchmarkMebibytes(b *testing.B) {
	var z Zipper
	body := text(1 << 20)
	a := aggregateOf(body, body, body, body, body, body, body, body)
	b.SetBytes(8 << 20)
	for b.Loop() {
		testutil.Must(b, z.Write(b.Context(), io.Discard, a, ""))
	}
}
