//go:build !linux || race

package httpserver

import "net"

// quicken leaves c as it is. The race detector learns what happened before what from the usual system calls.
func quicken(c net.Conn) net.Conn { return c }
