//go:build !unix

package proxy

import "net"

// isStillIdle cannot look at a socket without waiting on this system, so no
// connection is used for a second request.
func isStillIdle(net.Conn) bool { return false }
