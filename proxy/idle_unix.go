//go:build unix

package proxy

import (
	"errors"
	"net"
	"syscall"
)

// isStillIdle reports, without waiting, whether a connection is open and has nothing to read.
// It may consume a byte when it reports false.
//
// Read cannot answer this question: it either waits or, once its deadline has passed, does not
// look at the socket at all. Go's sockets are non-blocking, so one read(2) returns at once.
func isStillIdle(conn net.Conn) bool {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}

	var readErr error
	err = raw.Control(func(fd uintptr) {
		var one [1]byte
		_, readErr = syscall.Read(int(fd), one[:])
	})
	return err == nil && errors.Is(readErr, syscall.EAGAIN)
}
