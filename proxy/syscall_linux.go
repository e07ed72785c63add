package proxy

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// recvfrom and sendto skip the kernel's file layer, which read and write go through.

// recv has to tell the scheduler of the call: after a quiet moment, that is what wakes
// the thread that would preempt a costly delivery.
func recv(fd uintptr, p []byte) (int, unix.Errno) {
	return transferred(unix.Syscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0))
}

// send does not. It never blocks, but on loopback it takes so long that the scheduler
// would often hand its core to another thread.
func send(fd uintptr, p []byte) (int, unix.Errno) {
	return transferred(unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0))
}

func transferred(n, _ uintptr, errno unix.Errno) (int, unix.Errno) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
