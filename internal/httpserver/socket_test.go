package httpserver

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"feedgate/internal/budget"
)

func socketPair(t *testing.T) (ours net.Conn, theirs *net.TCPConn) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	theirs, err = net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := l.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = accepted.Close(), theirs.Close() })
	_ = accepted.SetWriteBuffer(4096) // so that writes are partial, and must wait
	server, _ := New(DefaultConfig(), nil, budget.New(1<<40), nil)
	return server.newConn(accepted), theirs
}

func TestEveryByteCrossesWhateverThePieces(t *testing.T) {
	ours, theirs := socketPair(t)
	sent := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	sizes := []int{0, 1, 100, 4096, 16 << 10, 16<<10 + 1, 50_000}
	go func() {
		_, _ = io.Copy(theirs, struct{ io.Reader }{theirs})
		_ = theirs.CloseWrite()
	}()
	go func() {
		for i, rest := 0, sent; len(rest) > 0; i++ {
			piece := rest[:min(len(rest), sizes[i%len(sizes)])]
			if n, err := ours.Write(piece); n != len(piece) || err != nil {
				t.Errorf("wrote %d of %d: %v", n, len(piece), err)
				break
			}
			rest = rest[len(piece):]
		}
		_ = closeWrite(ours)
	}()
	var back []byte
	var err error
	for i, buffer := 0, make([]byte, 50_000); err == nil; i++ {
		var n int
		n, err = ours.Read(buffer[:sizes[i%len(sizes)]])
		back = append(back, buffer[:n]...)
	}
	if !errors.Is(err, io.EOF) || !bytes.Equal(back, sent) {
		t.Fatalf("%d of %d bytes came back, and then %v", len(back), len(sent), err)
	}
}

// net/http tells a connection's failure from a bad request by the error's type and operation.
func TestFailuresReadAsTheNetPackagesDo(t *testing.T) {
	for name, c := range map[string]struct {
		cause       func(ours net.Conn, theirs *net.TCPConn)
		read, write error
	}{
		"closed":    {func(c net.Conn, _ *net.TCPConn) { _ = c.Close() }, net.ErrClosed, net.ErrClosed},
		"timed out": {func(c net.Conn, _ *net.TCPConn) { _ = c.SetDeadline(time.Unix(1, 0)) }, os.ErrDeadlineExceeded, os.ErrDeadlineExceeded},
		"reset":     {func(_ net.Conn, c *net.TCPConn) { _, _ = c.SetLinger(0), c.Close() }, syscall.ECONNRESET, syscall.EPIPE},
	} {
		ours, theirs := socketPair(t)
		c.cause(ours, theirs)
		check := func(op string, want error, call func([]byte) (int, error)) {
			n, err := call(make([]byte, 10))
			if failed, ok := errors.AsType[*net.OpError](err); n != 0 || !ok || failed.Op != op || !errors.Is(err, want) {
				t.Errorf("%s: %s gave %d, %v", name, op, n, err)
			}
		}
		check("read", c.read, ours.Read)
		check("write", c.write, ours.Write)
	}
}
