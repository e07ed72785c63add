package proxy

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Package net makes each read and write as a call that may block, so the scheduler
// watches it and hands its core to another thread. These sockets never block, and
// recvfrom and sendto also skip the kernel's file layer.

func recv(fd uintptr, p []byte) (int, error) { return transferRaw(unix.SYS_RECVFROM, fd, p, 0) }

func send(fd uintptr, p []byte) (int, error) {
	return transferRaw(unix.SYS_SENDTO, fd, p, unix.MSG_NOSIGNAL)
}

func transferRaw(call, fd uintptr, p []byte, flags uintptr) (int, error) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
