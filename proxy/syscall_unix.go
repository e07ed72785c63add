//go:build unix && !linux

package proxy

import (
	"errors"
	"syscall"
)

func recv(fd uintptr, p []byte) (int, syscall.Errno) { return transferred(syscall.Read(int(fd), p)) }
func send(fd uintptr, p []byte) (int, syscall.Errno) { return transferred(syscall.Write(int(fd), p)) }

func transferred(n int, err error) (int, syscall.Errno) {
	errno, _ := errors.AsType[syscall.Errno](err)
	return max(n, 0), errno
}
