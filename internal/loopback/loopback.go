// Package loopback finds free loopback ports for nodes that must know each other's addresses before they start.
package loopback

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
)

// The ports lie below those that Linux and macOS give to outgoing connections, so none is taken by accident while its
// node is stopped. Each has a twin, span above it, that is held as a lock against other processes doing the same.
const (
	firstPort = 12000
	span      = 10000
)

// Reserve returns an address that is free for TCP and UDP, and that no other Reserve returns until release is called.
func Reserve() (address string, release func(), err error) {
	for range 1000 {
		port := firstPort + rand.IntN(span)
		lock, err := net.Listen("tcp", at(port+span))
		if err != nil {
			continue
		}
		if free(at(port)) {
			return at(port), func() { _ = lock.Close() }, nil
		}
		_ = lock.Close()
	}
	return "", nil, errors.New("found no free port on 127.0.0.1")
}

func at(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

func free(address string) bool {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	return err == nil && udp.Close() == nil
}
