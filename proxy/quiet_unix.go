//go:build unix

package proxy

import (
	"errors"
	"net"
	"syscall"
)

// quietCheck returns a function that reports, without waiting, whether a socket
// is open and has nothing to read. It may consume a byte when it reports false.
func quietCheck(socket net.Conn) func() bool {
	raw, err := socket.(syscall.Conn).SyscallConn()
	if err != nil {
		return func() bool { return false }
	}
	var (
		buf     [1]byte
		readErr error
	)
	read := func(fd uintptr) { _, readErr = syscall.Read(int(fd), buf[:]) }
	return func() bool { return raw.Control(read) == nil && errors.Is(readErr, syscall.EAGAIN) }
}
