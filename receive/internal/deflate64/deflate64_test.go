package deflate64_test

import (
	"bytes"
	"compress/flate"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"feedgate/receive/internal/deflate64"
	"feedgate/test/testutil"
)

func decode(stream []byte, most int64) (data []byte, unread int, err error) {
	var r deflate64.Reader
	input := bytes.NewReader(stream)
	r.Reset(input)
	data, err = io.ReadAll(io.LimitReader(&r, most))
	return data, input.Len(), err
}

// farText repeats itself at distances that only Deflate64 reaches.
func farText() []byte {
	var block bytes.Buffer
	for random := rand.New(rand.NewPCG(1, 2)); block.Len() < 50_000; {
		fmt.Fprintf(&block, "GET /%d %d\n", random.IntN(1<<random.IntN(20)), 200+random.IntN(3))
	}
	return append(bytes.Repeat(block.Bytes(), 8), strings.Repeat("z", 100_000)...)
}

// testdata/far.deflate64 is the stream that `7z a -tzip -mm=Deflate64` made of farText.
func TestAStreamOf7ZipsIsReadToItsLastByteAndNoFurther(t *testing.T) {
	stream, err := os.ReadFile("testdata/far.deflate64")
	testutil.Must(t, err)
	if data, unread, err := decode(append(stream, "more"...), 1<<20); !bytes.Equal(data, farText()) || unread != 4 || err != nil {
		t.Fatalf("%d bytes, %d unread, %v", len(data), unread, err)
	}
	for cut := 0; cut < len(stream); cut += 997 {
		if _, _, err := decode(stream[:cut], 1<<20); err == nil {
			t.Fatalf("the first %d bytes pass for whole", cut)
		}
	}
}

func TestTheLongestMatch(t *testing.T) {
	// A fixed block: "a", and then length code 285 with all its 16 bits set, at distance 1.
	if data, _, err := decode([]byte{0x4b, 0x1c, 0xfd, 0xff, 0x07, 0x00}, 1<<20); string(data) != strings.Repeat("a", 1+3+65535) || err != nil {
		t.Fatalf("%d bytes, %v", len(data), err)
	}
}

// FuzzDeflate64 compares with plain deflate, which is the same format for as long as no match has 258 bytes.
func FuzzDeflate64(f *testing.F) {
	for _, level := range []int{flate.NoCompression, flate.HuffmanOnly, flate.BestCompression} {
		for _, size := range []int{0, 20, 3000} {
			var stream bytes.Buffer
			w, _ := flate.NewWriter(&stream, level)
			_, _ = w.Write(farText()[:size])
			_ = w.Close()
			f.Add(stream.Bytes())
		}
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		got, _, err := decode(stream, 1<<20)
		want, plainErr := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(stream)), 1<<20))
		if plainErr == nil && !hasLongRepeat(want) && (err != nil || !bytes.Equal(got, want)) {
			t.Fatalf("%d bytes and %v, want %d", len(got), err, len(want))
		}
	})
}

func hasLongRepeat(data []byte) bool {
	seen := map[string]bool{}
	for ; len(data) >= 258; data = data[1:] {
		if seen[string(data[:258])] {
			return true
		}
		seen[string(data[:258])] = true
	}
	return false
}
