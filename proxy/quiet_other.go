//go:build !unix

package proxy

import "net"

// quietCheck cannot look at a socket without waiting on this system, so no
// connection is trusted with a second request.
func quietCheck(net.Conn) func() bool { return func() bool { return false } }
