//go:build unix

package proxy

import (
	"io"
	"net"
	"os"
	"syscall"
)

// A socket reads and writes a connection through recv and send. It takes one reader
// and one writer at a time.
type socket struct {
	net.Conn
	raw     syscall.RawConn // nil for anything but a plain socket
	in, out transfer
	// The steps are bound once, or each call would allocate.
	read, write, ask func(fd uintptr) (ended bool)
	probe            func(fd uintptr)
	// question is what the next Read sends first.
	question []byte
}

// A transfer is a Read or a Write under way.
type transfer struct {
	bytes []byte
	n     int
	errno syscall.Errno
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
	s.read, s.write, s.ask = s.in.read, s.out.write, s.askThenRead
	s.probe = func(fd uintptr) { _, s.in.errno = recv(fd, one[:]) }
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.Conn.Read(p)
	}
	step := s.read
	if len(s.question) > 0 {
		step = s.ask
	}
	s.in = transfer{bytes: p}
	n, err := s.in.end("read", s.raw.Read(step))
	if rest := s.question; len(rest) > 0 && err == nil {
		s.question = nil
		if _, err := s.Write(rest); err != nil {
			return 0, err
		}
		return s.Read(p)
	}
	s.question = nil
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.Conn.Write(p)
	}
	s.out = transfer{bytes: p}
	return s.out.end("write", s.raw.Write(s.write))
}

// writeWithRead leaves p for the next Read to send, which then waits for the answer
// without first looking for it in vain. Nothing else may be written meanwhile.
func (s *socket) writeWithRead(p []byte) (taken bool) {
	if s.raw != nil {
		s.question = p
	}
	return s.raw != nil
}

// askThenRead ends early, with some of the question left, if the socket does not take it all.
func (s *socket) askThenRead(fd uintptr) (ended bool) {
	if len(s.question) == 0 {
		return s.in.read(fd)
	}
	sent := transfer{bytes: s.question}
	sent.write(fd)
	s.question = s.question[sent.n:]
	return len(s.question) > 0
}

// quiet reports, without waiting, whether the socket is open and has nothing to read.
// It may consume a byte when it reports false.
func (s *socket) quiet() bool {
	return s.raw != nil && s.raw.Control(s.probe) == nil && s.in.errno == syscall.EAGAIN
}

func (t *transfer) end(op string, err error) (int, error) {
	t.bytes = nil
	if err == nil && t.errno != 0 {
		err = os.NewSyscallError(op, t.errno)
	}
	return t.n, err
}

func (t *transfer) read(fd uintptr) (ended bool) {
	for {
		t.n, t.errno = recv(fd, t.bytes)
		if t.errno != syscall.EINTR {
			return t.errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) write(fd uintptr) (ended bool) {
	for t.n < len(t.bytes) {
		n, errno := send(fd, t.bytes[t.n:])
		t.n, t.errno = t.n+n, errno
		if errno != 0 && errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
	return true
}
