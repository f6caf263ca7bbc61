package link

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/iotest"
)

func TestASocketGathersWritesAndReadsAheadWithoutChangingTheBytes(t *testing.T) {
	random, want := rand.NewChaCha8([32]byte{1}), make([]byte, 3*bulkSize)
	_, _ = random.Read(want)
	near, far := net.Pipe()
	from, to := &socket{Conn: near, unsent: make([]byte, 0, bulkSize)}, &socket{Conn: far, bulk: true}
	go func() {
		defer from.Close()
		for rest := want; len(rest) > 0; {
			n, _ := from.Write(rest[:min(len(rest), 1+int(random.Uint64()%20_000))])
			rest = rest[n:]
		}
		_ = from.flush()
	}()
	if got, err := io.ReadAll(iotest.HalfReader(to)); err != nil || !bytes.Equal(got, want) || to.reading != nil {
		t.Fatalf("%d of %d bytes came, or they differ, or a buffer is kept: %v", len(got), len(want), err)
	}
}
