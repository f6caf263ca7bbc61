//go:build !race

package httpserver

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// quickLimit is the largest buffer whose transfer is too short to tell the runtime of.
const quickLimit = 16 << 10

// quickSocket makes small reads and writes as raw system calls, which is safe because the socket never blocks.
// Otherwise the runtime takes a thread that is preempted in such a call for blocked, and hands its processor on.
// On a busy machine that is often, and each time sets the runtime's monitor polling at its highest rate.
type quickSocket struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction's call. It is kept, so that a call allocates nothing.
type transfer struct {
	mu          sync.Mutex
	trap, flags uintptr
	try         func(fd uintptr) (done bool)
	data        []byte
	n           int
	errno       syscall.Errno
}

// quicken returns a connection that behaves as c does.
func quicken(c net.Conn) net.Conn {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return c
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return c
	}
	s := &quickSocket{TCPConn: tcp, raw: raw}
	s.in.trap, s.in.try = unix.SYS_RECVFROM, s.in.call
	s.out.trap, s.out.try, s.out.flags = unix.SYS_SENDTO, s.out.call, unix.MSG_NOSIGNAL
	return s
}

func (t *transfer) call(fd uintptr) (done bool) {
	for {
		n, _, errno := unix.RawSyscall6(t.trap, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)), t.flags|unix.MSG_DONTWAIT, 0, 0)
		if t.n, t.errno = int(n), errno; errno != unix.EINTR {
			return errno != unix.EAGAIN
		}
	}
}

func (s *quickSocket) Read(p []byte) (int, error) {
	t := &s.in
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(p) == 0 || len(p) > quickLimit {
		return s.TCPConn.Read(p)
	}
	t.data = p
	err := s.raw.Read(t.try)
	switch t.data = nil; {
	case err != nil: // closed or timed out, which the usual way reports in the usual words
		return s.TCPConn.Read(p)
	case t.errno != 0:
		return 0, s.failure("read", t.errno)
	case t.n == 0:
		return 0, io.EOF
	}
	return t.n, nil
}

func (s *quickSocket) Write(p []byte) (int, error) {
	t := &s.out
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(p) == 0 || len(p) > quickLimit {
		return s.TCPConn.Write(p)
	}
	t.data = p
	err := s.raw.Write(t.try)
	switch t.data = nil; {
	case err != nil:
		return s.TCPConn.Write(p)
	case t.errno != 0:
		return 0, s.failure("write", t.errno)
	case t.n < len(p):
		rest, err := s.TCPConn.Write(p[t.n:])
		return t.n + rest, err
	}
	return t.n, nil
}

func (s *quickSocket) failure(op string, errno syscall.Errno) error {
	return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}
