package proxy

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"fedigate/internal/base/writehook"
)

// A Server is a reverse proxy for one upstream.
type Server struct {
	gate            Gate
	intercept       writehook.Interceptor
	trusted         trustedProxies
	maxBody         int
	upstreamTimeout time.Duration
	limits          limits
	log             *slog.Logger
	http            *fasthttp.Server
	upstream        *upstream

	exchanges  sync.Pool
	buffers    sync.Pool
	bodyMemory quota
	conns      quota
	// writeMemory is apart from bodyMemory, so that slow uploads cannot crowd deliveries out.
	writeMemory quota

	warnUpstream, warnUntrusted, warnFull, warnMemory, warnAccept warning

	// draining ends when Shutdown begins. halted ends when Shutdown stops waiting.
	draining, halted context.Context
	drain, halt      context.CancelFunc
	starting         sync.Mutex     // orders Serve against Shutdown
	running          sync.WaitGroup // calls of Serve, and client connections
}

// New checks the options and returns a Server. It does not contact the upstream.
func New(o Options) (*Server, error) {
	switch {
	case o.Gate == nil:
		return nil, errors.New("a proxy needs a Gate")
	case o.MaxBody < 0:
		return nil, fmt.Errorf("the body limit %d is negative", o.MaxBody)
	case o.UpstreamTimeout < 0:
		return nil, fmt.Errorf("the upstream timeout %s is negative", o.UpstreamTimeout)
	}
	up, err := parseUpstream(o.Upstream)
	if err != nil {
		return nil, err
	}
	s := &Server{
		gate:            o.Gate,
		intercept:       o.Intercept,
		trusted:         slices.Clone(o.TrustedProxies),
		maxBody:         cmp.Or(o.MaxBody, defaultMaxBody),
		upstreamTimeout: cmp.Or(o.UpstreamTimeout, defaultUpstreamTimeout),
		log:             cmp.Or(o.Log, slog.Default()),
		upstream:        up,
	}

	s.draining, s.drain = context.WithCancel(context.Background())
	s.halted, s.halt = context.WithCancel(context.Background())
	s.exchanges.New = func() any { return &exchange{server: s, out: bufio.NewWriterSize(nil, relayBufferSize)} }
	s.buffers.New = func() any { return new(buffer) }

	// Header names stay normalised in fasthttp's own copy, or it would miss a
	// lower-case "expect". The Gate and the upstream get the raw lines.
	s.http = &fasthttp.Server{
		Handler:       s.handle,
		ErrorHandler:  s.handleUnreadable,
		ExpectHandler: handleExpect,
		// When streaming, this limit only sets how much of a body fasthttp
		// waits for before it calls the handler.
		StreamRequestBody:            true,
		MaxRequestBodySize:           1,
		ReadBufferSize:               maxHead,
		WriteBufferSize:              256, // its output is discarded: see clientConn.Write
		DisablePreParseMultipartForm: true,
		NoDefaultServerHeader:        true,
		NoDefaultContentType:         true,
		NoDefaultDate:                true,
		KeepHijackedConns:            true,
		// Its messages can quote a request, tokens and all.
		SecureErrorLogMessage: true,
		Logger:                log.New(io.Discard, "", 0),
	}
	s.setLimits(defaultLimits(s.maxBody))
	return s, nil
}

func (s *Server) setLimits(l limits) {
	s.limits = l
	s.http.ReadTimeout, s.http.IdleTimeout = l.request, l.idle
	s.conns.free.Store(l.conns)
	s.bodyMemory.free.Store(l.bodyMemory)
	s.writeMemory.free.Store(l.bodyMemory)
}

// Serve accepts connections until Shutdown begins, and then returns nil. It
// closes ln.
func (s *Server) Serve(ln net.Listener) error {
	l := &listener{Listener: ln, server: s, close: sync.OnceValue(ln.Close)}
	defer l.Close()

	s.starting.Lock()
	if s.draining.Err() != nil {
		s.starting.Unlock()
		return nil
	}
	s.running.Add(1)
	s.starting.Unlock()
	defer s.running.Done()

	// fasthttp misses a Shutdown that comes before it has noted the listener.
	defer context.AfterFunc(s.draining, func() { _ = l.Close() })()
	return s.http.Serve(l)
}

// Shutdown stops accepting connections and waits for the requests under way. An idle connection may
// still bring one more request within a quarter of a second. Streams and tunnels, which never finish,
// get three seconds. If ctx ends first, Shutdown closes every connection and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.starting.Lock()
	s.drain()
	s.starting.Unlock()
	defer s.halt()

	closed, done := make(chan struct{}), make(chan error, 1)
	go func() {
		s.running.Wait()
		close(closed)
	}()
	go func() {
		// Wait a moment before closing idle connections, because nginx answers 502 to a POST whose
		// connection closes just as nginx reuses it. A busy nginx soon uses each of its idle
		// connections, and every answer now closes the connection in an orderly way.
		select {
		case <-closed:
		case <-time.After(s.limits.lastRequest):
		}
		err := s.http.Shutdown()
		<-closed
		done <- err
	}()
	select {
	case err := <-done:
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// endAtShutdown makes reads from c fail once Shutdown's grace has passed.
func (s *Server) endAtShutdown(c net.Conn) (stop func() bool) {
	return context.AfterFunc(s.draining, func() { _ = c.SetReadDeadline(time.Now().Add(s.limits.grace)) })
}

// A quota hands out a fixed amount of something, without waiting.
type quota struct{ free atomic.Int64 }

func (q *quota) tryAcquire(n int) bool {
	for {
		free := q.free.Load()
		if free < int64(n) {
			return false
		}
		if q.free.CompareAndSwap(free, free-int64(n)) {
			return true
		}
	}
}

func (q *quota) release(n int) { q.free.Add(int64(n)) }

// A warning limits how often one message is logged, so that a fault that hits every request does not
// flood the log.
type warning struct{ last atomic.Pointer[time.Time] }

func (w *warning) isDue(now time.Time) bool {
	last := w.last.Load()
	if last != nil && now.Sub(*last) < warnInterval {
		return false
	}
	return w.last.CompareAndSwap(last, new(now))
}

func (s *Server) warn(w *warning, msg string, attrs ...slog.Attr) {
	if w.isDue(time.Now()) {
		s.log.LogAttrs(s.halted, slog.LevelWarn, msg, attrs...)
	}
}
