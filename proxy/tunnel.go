package proxy

import (
	"bytes"
	"io"
	"net"
	"time"
)

// tunnel joins the two connections once the handler has returned and the
// upstream's 101 is sent.
func (x *exchange) tunnel(up *upstreamConn) {
	c := x.client
	up.clientOut = nil
	x.closing = false
	x.ctx.HijackSetNoResponse(true)
	x.ctx.Hijack(func(hijacked net.Conn) {
		// Take what fasthttp has read ahead and return, which frees its large
		// buffer for the hours that a WebSocket may last.
		c.detached = true
		early, _ := io.ReadAll(hijacked) // it ends in the EOF of a detached clientConn
		go c.runTunnel(up, early)
	})
}

// runTunnel copies bytes both ways until the upstream's side ends. early is what the client sent
// before the tunnel began.
func (c *clientConn) runTunnel(up *upstreamConn, early []byte) {
	s := c.server
	defer c.Close()
	defer up.Close()
	c.freeSlot()
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}
	defer s.endAtShutdown(up)()

	go func() {
		// The wrappers keep io from splicing in the kernel, which would hold
		// a pipe for each idle tunnel.
		from := struct{ io.Reader }{io.MultiReader(bytes.NewReader(early), c.Conn)}
		_, _ = io.CopyBuffer(struct{ io.Writer }{up}, from, make([]byte, 4<<10))
		closeWrite(up.Conn)
		_ = up.SetReadDeadline(time.Now().Add(s.limits.halfClosed))
	}()
	_, _ = up.in.WriteTo(c.writer())
}
