package proxy

import (
	"bufio"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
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
	toUpstream []byte
	scratch    []byte // for the goroutine that reads the answer

	exchangeState
}

// exchangeState is cleared between requests.
type exchangeState struct {
	ctx    *fasthttp.RequestCtx
	client *clientConn

	method, target string
	http11         bool
	continued      bool // handleExpect has sent 100
	delivery       bool
	websocket      bool
	body           requestBody
	request        Request

	status  int         // of the final answer, once its head is written
	closing bool        // the client connection ends with this exchange
	left    atomic.Bool // the client stopped sending while we waited
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	x := s.exchanges.Get().(*exchange)
	x.ctx, x.client = ctx, ctx.Conn().(*clientConn)
	x.out.Reset(x.client.send())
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
	case x.delivery:
		x.deliver()
	case !x.serveDocument():
		_ = x.forward(nil) // forward has answered and logged any failure
	}
}

func (x *exchange) readHead() error {
	h := &x.ctx.Request.Header
	x.method, x.target, x.http11 = string(h.Method()), string(h.RequestURI()), h.IsHTTP11()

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
	x.closing, x.continued = h.ConnectionClose(), x.ctx.Request.MayContinue()
	x.delivery = isDelivery(x.method, x.target)
	x.websocket = x.method == http.MethodGet && x.http11 && x.body.length == 0 &&
		x.header.hasOption("upgrade") && x.header.upgradesToWebSocket()
	return nil
}

func (x *exchange) serveDocument() bool {
	if x.method != http.MethodGet && x.method != http.MethodHead {
		return false
	}
	contentType, body, ok := x.server.gate.Document(x.method, x.target)
	if ok {
		x.replyDocument(contentType, body)
	}
	return ok
}

// finish sends what is left of the answer. It is deferred, so that a panic
// costs one request and not the process.
func (x *exchange) finish() {
	if cause := recover(); cause != nil {
		_ = x.server.panicked(cause)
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

func (s *Server) panicked(cause any) error {
	err := fmt.Errorf("panic: %v", cause)
	s.log.Error("a request failed", slog.Any("error", err), slog.String("stack", string(debug.Stack())))
	return err
}

// handleUnreadable answers a request that fasthttp could not read.
func (s *Server) handleUnreadable(ctx *fasthttp.RequestCtx, err error) {
	c := ctx.Conn().(*clientConn)
	if !c.heard {
		return
	}
	status := c.statusOfUnreadable()
	if _, ok := errors.AsType[*fasthttp.ErrSmallBuffer](err); ok {
		status = http.StatusRequestHeaderFieldsTooLarge
	}
	s.log.Debug("refused an unreadable request", "peer", c.peer, "status", status)
	if _, err := c.send().Write(appendRefusal(nil, status)); err == nil {
		c.linger()
	}
}

// statusOfUnreadable tells a malformed request from one that broke off. The
// latter gets 503, because Misskey, GoToSocial and PieFed give up after a 408.
func (c *clientConn) statusOfUnreadable() int {
	if c.broken {
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

// handleExpect asks for the body at once, as nginx does.
func handleExpect(ctx *fasthttp.RequestCtx) int {
	// If this fails, so does the read of the body.
	_, _ = ctx.Conn().(*clientConn).send().Write([]byte("HTTP/1.1 100 Continue\r\n\r\n"))
	return http.StatusContinue
}
