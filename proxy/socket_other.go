//go:build !unix

package proxy

import "net"

type socket struct{ net.Conn }

func newSocket(c net.Conn) *socket { return &socket{c} }

func (*socket) writeWithRead([]byte) (taken bool) { return false }

// quiet cannot look at a socket without waiting on this system, so no
// connection is trusted with a second request.
func (*socket) quiet() bool { return false }
