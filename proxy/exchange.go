package proxy

import (
	"bufio"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"runtime/debug"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// An exchange is one request and its answer. Exchanges are pooled for their
// buffers.
type exchange struct {
	server *Server
	out    *bufio.Writer // to the client

	header     header // of the request
	answer     answerHead
	toUpstream []byte // the bytes of the request that are sent next
	scratch    []byte // the head of the answer; only the goroutine that answers uses it

	exchangeState
}

// exchangeState is cleared between requests.
type exchangeState struct {
	ctx    *fasthttp.RequestCtx
	client *clientConn

	method, target string
	isHTTP11       bool
	sentContinue   bool // handleExpect has sent "100 Continue"
	isDelivery     bool
	isWebSocket    bool
	body           requestBody
	request        Request
	judging        *judging // nil unless the request is a write that is judged

	status     int         // of the final answer, once its head is written
	closing    bool        // the client connection ends with this exchange
	clientLeft atomic.Bool // the client stopped sending while we waited
}

// handle is fasthttp's handler. It answers one request.
func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	x := s.exchanges.Get().(*exchange)
	x.ctx, x.client = ctx, ctx.Conn().(*clientConn)
	x.out.Reset(x.client.writer())
	defer x.finish()

	if err := x.readHead(); err != nil {
		s.log.Debug("refused a malformed request", "peer", x.client.peer, "error", err)
		x.closing = true
		x.refuse(http.StatusBadRequest)
		return
	}
	switch {
	case x.method == http.MethodConnect:
		// A 2xx from the upstream would turn the connection into a tunnel.
		x.closing = true
		x.refuse(http.StatusMethodNotAllowed)
	case x.isDelivery:
		x.handleDelivery()
	case !x.tryServeDocument():
		x.handleOther()
	}
}

// handleOther answers a request that is no delivery.
func (x *exchange) handleOther() {
	if judge := x.judgeOfWrite(); judge != nil {
		x.handleWrite(judge)
		return
	}
	_ = x.forward(nil) // forward has answered and logged any failure
}

// clientAddr returns the nearest address that is not a trusted proxy.
func (x *exchange) clientAddr() netip.Addr {
	if !x.client.trusted {
		return x.client.peer
	}
	return x.server.trusted.clientAddr(x.client.peer, x.header.Values("X-Forwarded-For"))
}

// readHead parses the raw header lines again, more strictly than fasthttp, and notes what kind of
// request this is.
func (x *exchange) readHead() error {
	h := &x.ctx.Request.Header
	x.method = string(h.Method())
	x.target = string(h.RequestURI())
	x.isHTTP11 = h.IsHTTP11()

	block := "\r\n"
	if raw := h.RawHeaders(); len(raw) > 0 {
		block = string(raw)
	}
	if err := x.header.parse(block); err != nil {
		return err
	}
	length, err := x.header.bodyLength()
	if err != nil {
		return err
	}

	x.body.open(x.ctx.RequestBodyStream(), length)
	x.closing = h.ConnectionClose()
	x.sentContinue = x.ctx.Request.MayContinue()
	x.isDelivery = isDelivery(x.method, x.target)

	canUpgrade := x.method == http.MethodGet && x.isHTTP11 && x.body.length == 0
	x.isWebSocket = canUpgrade && x.header.hasConnectionOption("upgrade") && x.header.upgradesToWebSocket()
	return nil
}

// tryServeDocument answers the request if it asks for one of the Gate's own documents, and reports
// whether it did.
func (x *exchange) tryServeDocument() bool {
	if x.method != http.MethodGet && x.method != http.MethodHead {
		return false
	}
	contentType, body, ok := x.server.gate.Document(x.method, x.target)
	if ok {
		x.replyDocument(contentType, body)
	}
	return ok
}

// finish sends what is left of the answer, and returns the exchange to the pool. It also recovers from
// a panic, which then costs one request and not the process.
func (x *exchange) finish() {
	if cause := recover(); cause != nil {
		_ = x.server.logPanic(cause)
		x.closing = true
		if x.status == 0 {
			x.refuse(http.StatusServiceUnavailable)
		}
	}

	if err := x.out.Flush(); err != nil {
		x.closing = true
	} else if !x.body.done.Load() {
		x.client.linger()
	}
	if x.closing {
		x.ctx.SetConnectionClose()
	}
	x.exchangeState = exchangeState{}
	x.server.exchanges.Put(x)
}

// logPanic logs a recovered panic with its stack, and returns it as an error.
func (s *Server) logPanic(cause any) error {
	err := fmt.Errorf("panic: %v", cause)
	s.log.Error("a request failed", slog.Any("error", err), slog.String("stack", string(debug.Stack())))
	return err
}

// handleUnreadable answers a request that fasthttp could not read.
func (s *Server) handleUnreadable(ctx *fasthttp.RequestCtx, err error) {
	c := ctx.Conn().(*clientConn)
	if !c.gotBytes {
		return
	}
	status := c.statusOfUnreadable()
	if _, ok := errors.AsType[*fasthttp.ErrSmallBuffer](err); ok {
		status = http.StatusRequestHeaderFieldsTooLarge
	}
	s.log.Debug("refused an unreadable request", "peer", c.peer, "status", status)
	if _, err := c.writer().Write(appendRefusal(nil, status)); err == nil {
		c.linger()
	}
}

// statusOfUnreadable returns 400 for a malformed request, and 503 for one that broke off. 408 would be
// the usual status, but Misskey, GoToSocial and PieFed do not retry after it.
func (c *clientConn) statusOfUnreadable() int {
	if c.readFailed {
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

// handleExpect answers "Expect: 100-continue" by asking for the body at once, as nginx does.
func handleExpect(ctx *fasthttp.RequestCtx) int {
	// If this fails, so does the read of the body.
	_, _ = ctx.Conn().(*clientConn).writer().Write([]byte("HTTP/1.1 100 Continue\r\n\r\n"))
	return http.StatusContinue
}
