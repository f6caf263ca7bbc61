package link

import (
	"cmp"
	"crypto/tls"
	"net"
	"sync"
)

// bulkSize is how many bytes of TLS records share a system call.
const bulkSize = 272 << 10

var bulkBuffers = sync.Pool{New: func() any { return new([bulkSize]byte) }}

// socket lies under TLS, which by itself makes a system call for each record of 16 KiB. It holds a buffer only while
// data is moving, and only for a bulkConn.
type socket struct {
	net.Conn

	bulk    bool // set before the connection is shared
	filled  bool // the last read took all that it could, so more is likely to be waiting
	reading *[bulkSize]byte
	unread  []byte

	mu     sync.Mutex
	unsent []byte // nil unless writes are being gathered
}

func (s *socket) Read(p []byte) (n int, err error) {
	if s.reading == nil {
		if !s.bulk || !s.filled {
			n, err = s.Conn.Read(p)
			s.filled = n == len(p)
			return n, err
		}
		s.reading = bulkBuffers.Get().(*[bulkSize]byte)
		n, err = s.Conn.Read(s.reading[:])
		s.unread, s.filled = s.reading[:n], n == bulkSize
	}
	n = copy(p, s.unread)
	if s.unread = s.unread[n:]; len(s.unread) == 0 {
		bulkBuffers.Put(s.reading)
		s.reading, s.unread = nil, nil
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unsent == nil {
		return s.Conn.Write(p)
	}
	if len(s.unsent)+len(p) > bulkSize {
		if err := s.flush(); err != nil {
			return 0, err
		}
	}
	s.unsent = append(s.unsent, p...)
	return len(p), nil
}

func (s *socket) flush() error {
	_, err := s.Conn.Write(s.unsent)
	if s.unsent = s.unsent[:0]; err != nil {
		_ = s.Close() // TLS believes that its records were sent
	}
	return err
}

// bulkConn is a connection for large amounts of data. It has one writer at a time.
type bulkConn struct {
	*tls.Conn
	under *socket
}

// forChannel returns conn, which must lie on a socket, in the form that suits a channel.
func forChannel(conn *tls.Conn, channel Channel) net.Conn {
	if channel != Copies {
		return conn
	}
	under := conn.NetConn().(*socket)
	under.bulk = true
	return bulkConn{conn, under}
}

func (c bulkConn) Write(p []byte) (int, error) {
	buffer, s := bulkBuffers.Get().(*[bulkSize]byte), c.under
	defer bulkBuffers.Put(buffer)
	s.mu.Lock()
	s.unsent = buffer[:0]
	s.mu.Unlock()
	n, err := c.Conn.Write(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	err, s.unsent = cmp.Or(err, s.flush()), nil
	return n, err
}
