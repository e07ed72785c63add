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

// A clientConn is an accepted connection. fasthttp reads requests from it, but answers go out through
// writer, and not through Write.
type clientConn struct {
	net.Conn
	server  *Server
	peer    netip.Addr
	trusted bool

	readAhead      []byte        // bytes that waitForClose has read, and that Read returns next
	gotBytes       bool          // at least one byte has arrived
	readFailed     bool          // the client left or ran out of time
	detached       bool          // a tunnel has taken over, so fasthttp gets no more input
	isUploading    bool          // a body is being streamed to the upstream
	uploadWaitLeft time.Duration // how much longer the upload may keep us waiting

	mu          sync.Mutex
	interrupted bool

	stopAbortOnHalt   func() bool
	slotFreed, closed sync.Once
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
	c.stopAbortOnHalt = context.AfterFunc(s.halted, c.abort)
	return c
}

func (c *clientConn) Read(p []byte) (int, error) {
	if len(c.readAhead) > 0 {
		n := copy(p, c.readAhead)
		c.readAhead = c.readAhead[n:]
		return n, nil
	}
	if c.detached {
		return 0, io.EOF
	}
	n, err := c.readSocket(p)
	c.gotBytes = c.gotBytes || n > 0
	c.readFailed = c.readFailed || err != nil
	return n, err
}

// readSocket reads from the connection, and enforces the minimum speed of an upload. Only time spent
// waiting for the client counts, so a client is not blamed for a slow upstream.
func (c *clientConn) readSocket(p []byte) (int, error) {
	if !c.isUploading {
		return c.Conn.Read(p)
	}
	start := time.Now()
	c.setReadDeadlineUnlessInterrupted(start.Add(c.uploadWaitLeft))
	n, err := c.Conn.Read(p)
	earned := time.Duration(n) * uploadWaitPerByte
	c.uploadWaitLeft = min(c.uploadWaitLeft-time.Since(start)+earned, c.server.limits.stall)
	return n, err
}

// Write discards its input. fasthttp writes an answer of its own after each handler, and a handler has
// no way to say that it has answered already.
func (c *clientConn) Write(p []byte) (int, error) { return len(p), nil }

// A clientWriter is the side of a clientConn that really writes to the client.
type clientWriter clientConn

func (c *clientWriter) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.server.limits.stall))
	n, err := c.Conn.Write(p)
	if err != nil {
		return n, errClientGone
	}
	return n, nil
}

var errClientGone = errors.New("the client has gone")

func (c *clientConn) writer() io.Writer { return (*clientWriter)(c) }

// setReadDeadlineUnlessInterrupted sets the read deadline, unless that would undo an interrupt.
func (c *clientConn) setReadDeadlineUnlessInterrupted(t time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.interrupted {
		_ = c.SetReadDeadline(t)
	}
}

// interrupt makes reads fail at once, and waits until the reading goroutine closes done.
func (c *clientConn) interrupt(done <-chan struct{}) {
	c.mu.Lock()
	c.interrupted = true
	_ = c.SetReadDeadline(time.Unix(1, 0))
	c.mu.Unlock()
	<-done
	c.interrupted = false
}

// waitForClose blocks until the client closes the connection, and then reports true. It reports false
// if it is interrupted, or if the client sends more than maxReadAhead bytes of further requests.
func (c *clientConn) waitForClose() (left bool) {
	c.setReadDeadlineUnlessInterrupted(time.Time{})
	buf := make([]byte, 128)
	for len(c.readAhead) < maxReadAhead {
		n, err := c.Conn.Read(buf)
		c.readAhead = append(c.readAhead, buf[:n]...)
		if err != nil {
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
	}
	return false
}

// linger closes our sending side and discards what the client still sends. Closing a connection that
// has unread input resets it, which can destroy the answer on its way (RFC 9112 §9.6).
func (c *clientConn) linger() {
	closeWrite(c.Conn)
	_ = c.SetReadDeadline(time.Now().Add(c.server.limits.linger))
	_, _ = io.Copy(io.Discard, c.Conn)
}

// abort resets the connection. After an ordinary close, a client would take an answer without a
// declared length for complete.
func (c *clientConn) abort() {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = c.Conn.Close()
}

// freeSlot stops counting the connection against the limit on connections.
func (c *clientConn) freeSlot() { c.slotFreed.Do(func() { c.server.conns.release(1) }) }

func (c *clientConn) Close() error {
	c.freeSlot()
	err := c.Conn.Close()
	c.closed.Do(func() {
		c.stopAbortOnHalt()
		c.server.running.Done()
	})
	return err
}

func closeWrite(c net.Conn) {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
}
