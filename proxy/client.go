package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

// A clientConn is an accepted connection. fasthttp reads requests from it, but
// answers go out through send.
type clientConn struct {
	net.Conn
	server  *Server
	peer    netip.Addr
	trusted bool

	ahead    []byte        // read by watch, and still owed to Read
	heard    bool          // a byte has arrived
	broken   bool          // a read failed: the client left or ran out of time
	detached bool          // fasthttp gets no more input
	paced    bool          // an upload is being read
	patience time.Duration // how much longer the upload may keep us waiting

	mu          sync.Mutex
	interrupted bool

	unhook          func() bool
	vacated, closed sync.Once
}

func (s *Server) newClientConn(conn net.Conn) *clientConn {
	c := &clientConn{Conn: conn, server: s}
	switch addr := conn.RemoteAddr().(type) {
	case *net.TCPAddr:
		c.peer = addr.AddrPort().Addr().Unmap().WithZone("")
		c.trusted = s.trusted.contains(c.peer)
	case *net.UnixAddr:
		c.trusted = true
	}
	s.running.Add(1)
	c.unhook = context.AfterFunc(s.halted, c.abort)
	return c
}

func (c *clientConn) Read(p []byte) (int, error) {
	if len(c.ahead) > 0 {
		n := copy(p, c.ahead)
		c.ahead = c.ahead[n:]
		return n, nil
	}
	if c.detached {
		return 0, io.EOF
	}
	n, err := c.readSocket(p)
	c.heard = c.heard || n > 0
	c.broken = c.broken || err != nil
	return n, err
}

// readSocket holds an upload to a least rate. Only time spent waiting for the
// client counts, so a slow upstream is not held against it.
func (c *clientConn) readSocket(p []byte) (int, error) {
	if !c.paced {
		return c.Conn.Read(p)
	}
	start := time.Now()
	c.readUntil(start.Add(c.patience))
	n, err := c.Conn.Read(p)
	c.patience = min(c.patience-time.Since(start)+time.Duration(n)*uploadCredit, c.server.limits.stall)
	return n, err
}

// Write discards the answer that fasthttp renders after each handler, which has
// no way to say that it has answered already.
func (c *clientConn) Write(p []byte) (int, error) { return len(p), nil }

// sender is the writing side of a clientConn.
type sender clientConn

func (c *sender) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.server.limits.stall))
	n, err := c.Conn.Write(p)
	if err != nil {
		return n, errClientGone
	}
	return n, nil
}

var errClientGone = errors.New("the client has gone")

func (c *clientConn) send() io.Writer { return (*sender)(c) }

// readUntil sets the read deadline, unless that would undo an interrupt.
func (c *clientConn) readUntil(t time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.interrupted {
		_ = c.SetReadDeadline(t)
	}
}

// interrupt makes reads fail until the goroutine that makes them closes done.
func (c *clientConn) interrupt(done <-chan struct{}) {
	c.mu.Lock()
	c.interrupted = true
	_ = c.SetReadDeadline(time.Unix(1, 0))
	c.mu.Unlock()
	<-done
	c.interrupted = false
}

// watch blocks until it is interrupted, or reports that the client has left.
// It gives up on a client that pipelines more than can be set aside.
func (c *clientConn) watch() (left bool) {
	c.readUntil(time.Time{})
	buf := make([]byte, 128)
	for len(c.ahead) < maxReadAhead {
		n, err := c.Conn.Read(buf)
		c.ahead = append(c.ahead, buf[:n]...)
		if err != nil {
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
	}
	return false
}

// linger ends our side and discards what the client still sends. Closing on
// unread input resets the connection, and can destroy the answer on its way
// (RFC 9112 §9.6).
func (c *clientConn) linger() {
	closeWrite(c.Conn)
	_ = c.SetReadDeadline(time.Now().Add(c.server.limits.linger))
	_, _ = io.Copy(io.Discard, c.Conn)
}

// abort resets the connection, so that an answer which only the close delimits
// is not taken for complete.
func (c *clientConn) abort() {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = c.Conn.Close()
}

// vacate stops counting the connection against the limit.
func (c *clientConn) vacate() { c.vacated.Do(func() { c.server.conns.give(1) }) }

func (c *clientConn) Close() error {
	c.vacate()
	err := c.Conn.Close()
	c.closed.Do(func() {
		c.unhook()
		c.server.running.Done()
	})
	return err
}

func closeWrite(c net.Conn) {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
}
