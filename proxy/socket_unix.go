//go:build unix

package proxy

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// A socket reads and writes a connection through recv and send. It takes one
// reader and one writer at a time.
type socket struct {
	net.Conn
	raw     syscall.RawConn // nil for anything but a plain socket
	in, out transfer
	probe   func(fd uintptr)
}

// A transfer is a Read or a Write under way. try reports whether it has ended.
type transfer struct {
	bytes []byte
	n     int
	err   error
	try   func(fd uintptr) bool
}

func newSocket(c net.Conn) *socket {
	s := &socket{Conn: c}
	switch c := c.(type) {
	case *net.TCPConn:
		s.raw, _ = c.SyscallConn() // fails only for a zero TCPConn
	case *net.UnixConn:
		s.raw, _ = c.SyscallConn()
	}
	var one [1]byte
	s.in.try, s.out.try = s.in.read, s.out.write
	s.probe = func(fd uintptr) { _, s.in.err = recv(fd, one[:]) }
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.Conn.Read(p)
	}
	n, err := s.in.run(p, s.raw.Read, "read")
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.Conn.Write(p)
	}
	return s.out.run(p, s.raw.Write, "write")
}

// quiet reports, without waiting, whether the socket is open and has nothing to read.
// It may consume a byte when it reports false.
func (s *socket) quiet() bool {
	return s.raw != nil && s.raw.Control(s.probe) == nil && errors.Is(s.in.err, syscall.EAGAIN)
}

func (t *transfer) run(p []byte, whenReady func(func(fd uintptr) bool) error, op string) (int, error) {
	t.bytes, t.n = p, 0
	err := whenReady(t.try)
	if t.bytes = nil; err == nil {
		err = os.NewSyscallError(op, t.err)
	}
	return t.n, err
}

func (t *transfer) read(fd uintptr) bool {
	for {
		if t.n, t.err = recv(fd, t.bytes); t.err == nil {
			return true
		} else if t.n = 0; !errors.Is(t.err, syscall.EINTR) {
			return !errors.Is(t.err, syscall.EAGAIN)
		}
	}
}

func (t *transfer) write(fd uintptr) bool {
	for t.n < len(t.bytes) {
		var n int
		if n, t.err = send(fd, t.bytes[t.n:]); t.err == nil {
			t.n += n
		} else if !errors.Is(t.err, syscall.EINTR) {
			return !errors.Is(t.err, syscall.EAGAIN)
		}
	}
	return true
}
