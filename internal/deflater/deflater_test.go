package deflater_test

import (
	"bytes"
	"compress/flate"
	"io"
	"math/rand/v2"
	"sync"
	"testing"

	"feedgate/internal/deflater"
)

// Several streams share two turns, so each compressor serves pieces of all of them.
func TestJoinedPiecesAreOneStreamThatEndsWithTheLast(t *testing.T) {
	pool := deflater.NewPool(2)
	var streams sync.WaitGroup
	for seed := range uint64(16) {
		streams.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			var plain, packed []byte
			for left := random.IntN(6); left >= 0; left-- {
				piece := make([]byte, []int{0, 1, 100, 65535, 65536, 200_000}[random.IntN(6)])
				symbols := []int{1, 4, 256}[random.IntN(3)]
				for i := range piece {
					piece[i] = byte(random.IntN(symbols))
				}
				plain, packed = append(plain, piece...), pool.Append(packed, piece, left == 0)
			}
			rest := bytes.NewReader(packed)
			if got, err := io.ReadAll(flate.NewReader(rest)); err != nil || !bytes.Equal(got, plain) || rest.Len() > 0 {
				t.Errorf("seed %d: %d bytes became %d, with %d left over: %v", seed, len(plain), len(got), rest.Len(), err)
			}
		})
	}
	streams.Wait()
}
