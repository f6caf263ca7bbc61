package relay

import (
	"errors"
	"net"
	"os"
	"testing"
	"time"
)

func TestASilentPeerFailsForGoodAndNotWithATimeOut(t *testing.T) {
	own, peer := net.Pipe()
	defer peer.Close()
	c := &Conn{Conn: own, allowed: true, policy: &Policy{Wait: time.Millisecond}}
	if _, err := c.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal(err)
	}
}
