package proxy

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// waitTimeout is how long a test waits for something that should come at once.
const waitTimeout = 20 * time.Second

// crlf turns lines into HTTP's.
func crlf(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }

func post(target, body string) string {
	return crlf(fmt.Sprintf("POST %s HTTP/1.1\nHost: a.test\nContent-Length: %d\n\n", target, len(body))) + body
}

func get(target string) string { return crlf("GET " + target + " HTTP/1.1\nHost: a.test\n\n") }

// withConnectionClose adds the field that ends a message's connection.
func withConnectionClose(message string) string {
	return strings.Replace(message, "\r\n\r\n", "\r\nConnection: close\r\n\r\n", 1)
}

const accepted = "HTTP/1.1 202 Accepted\r\nContent-Length: 2\r\n\r\nok"

func overTCPAndUnix(t *testing.T, test func(t *testing.T, network string)) {
	t.Helper()
	for _, network := range []string{"tcp", "unix"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			test(t, network)
		})
	}
}

// socketPath is shorter than a path in t.TempDir, which holds the test's name.
func socketPath(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "proxy")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func listenOn(t testing.TB, network string) (ln net.Listener, asUpstream string) {
	t.Helper()
	address, scheme := "127.0.0.1:0", "http://"
	if network == "unix" {
		address, scheme = "unix:"+socketPath(t), "unix:"
	}
	ln, err := Listen(address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ln.Close() })
	return ln, scheme + ln.Addr().String()
}

type outcome struct {
	status    int
	forwarded bool
	err       string
}

// testGate answers 403 to a body that holds "spam", unless admit is set.
type testGate struct {
	admit    func(context.Context, *Request) Answer
	outcomes chan outcome
}

func (g *testGate) Admit(ctx context.Context, r *Request) Answer {
	switch {
	case g.admit != nil:
		return g.admit(ctx, r)
	case r.TooLarge:
		return Answer{Status: http.StatusRequestEntityTooLarge}
	case bytes.Contains(r.Body, []byte("spam")):
		return Answer{Status: http.StatusForbidden}
	}
	return Answer{}
}

func (g *testGate) Document(_, target string) (string, []byte, bool) {
	switch target {
	case "/gate/actor":
		return "application/activity+json", []byte("{}"), true
	case "/gate/panic":
		panic("no document")
	}
	return "", nil, false
}

func (g *testGate) Answered(status int, forwarded bool, err error) {
	o := outcome{status: status, forwarded: forwarded}
	if err != nil {
		o.err = err.Error()
	}
	select {
	case g.outcomes <- o:
	default:
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// A rig is a Server between sockets that the test speaks on itself.
type rig struct {
	t           testing.TB
	server      *Server
	gate        *testGate
	front, back net.Listener
	log         logBuffer
}

type setup struct {
	Options
	limits limits
	admit  func(context.Context, *Request) Answer
	server func(*Server)
}

func newRig(t testing.TB, network string, changes ...func(*setup)) *rig {
	t.Helper()
	r := &rig{t: t}
	s := setup{limits: defaultLimits(defaultMaxBody)}
	s.limits.halfClosed = 10 * time.Millisecond
	s.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	s.Log = slog.New(slog.NewTextHandler(&r.log, nil))
	r.back, s.Upstream = listenOn(t, network)
	r.front, _ = listenOn(t, network)
	for _, change := range changes {
		change(&s)
	}
	r.gate = &testGate{admit: s.admit, outcomes: make(chan outcome, 16)}
	s.Gate = r.gate

	var err error
	r.server, err = New(s.Options)
	if err != nil {
		t.Fatal(err)
	}
	r.server.setLimits(s.limits)
	if s.server != nil {
		s.server(r.server)
	}
	served := make(chan error, 1)
	go func() { served <- r.server.Serve(r.front) }()
	t.Cleanup(func() { r.stop(served) })
	return r
}

// stop checks that, with its sockets closed, the Server holds on to nothing.
func (r *rig) stop(served <-chan error) {
	r.server.drain()
	r.server.halt()
	if err := receive(r.t, served); err != nil {
		r.t.Errorf("Serve: %v", err)
	}
	idle := make(chan struct{})
	go func() { r.server.running.Wait(); close(idle) }()
	receive(r.t, idle)
	s := r.server
	conns, memory := s.conns.free.Load(), s.bodyMemory.free.Load()
	if conns != s.limits.conns || memory != s.limits.bodyMemory {
		r.t.Errorf("%d connections and %d bytes are still held", s.limits.conns-conns, s.limits.bodyMemory-memory)
	}
}

func receive[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(waitTimeout):
		t.Fatal("waited in vain")
		panic("unreachable")
	}
}

// serve puts a real HTTP server in the upstream's place.
func (r *rig) serve(handler http.HandlerFunc) {
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(r.back) }()
	r.t.Cleanup(func() { _ = server.Close() })
}

func (r *rig) dial() *peer {
	r.t.Helper()
	c, err := net.Dial(r.front.Addr().Network(), r.front.Addr().String())
	return r.newPeer(c, err)
}

// accept returns the upstream's side of the next connection.
func (r *rig) accept() *peer {
	r.t.Helper()
	_ = r.back.(interface{ SetDeadline(time.Time) error }).SetDeadline(time.Now().Add(waitTimeout))
	return r.newPeer(r.back.Accept())
}

// expectUntouchedUpstream shows that a fresh request is the first to arrive.
func (r *rig) expectUntouchedUpstream() {
	r.t.Helper()
	r.dial().send(get("/first"))
	r.accept().expect(get("/first"))
}

func (r *rig) expectOutcome(status int, forwarded bool, errText string) {
	r.t.Helper()
	got := receive(r.t, r.gate.outcomes)
	if got.status != status || got.forwarded != forwarded || !strings.Contains(got.err, errText) || (errText == "") != (got.err == "") {
		r.t.Errorf("Answered got %+v, want %+v", got, outcome{status, forwarded, errText})
	}
}

func (r *rig) newPeer(c net.Conn, err error) *peer {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
	_ = c.SetDeadline(time.Now().Add(waitTimeout))
	r.t.Cleanup(func() { _ = c.Close() })
	return &peer{Conn: c, t: r.t, in: bufio.NewReader(c)}
}

type peer struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

func (p *peer) send(s string) *peer {
	p.t.Helper()
	if _, err := io.WriteString(p, s); err != nil {
		p.t.Fatal(err)
	}
	return p
}

// sendInBackground sends more than a socket holds.
func (p *peer) sendInBackground(s string) *peer {
	go func() { _, _ = io.WriteString(p, s) }()
	return p
}

// expect reads exactly these bytes, and fails at the first that differs.
func (p *peer) expect(want string) *peer {
	p.t.Helper()
	for i := range len(want) {
		c, err := p.in.ReadByte()
		if err != nil || c != want[i] {
			rest, _ := p.in.Peek(p.in.Buffered())
			p.t.Fatalf("after %q\n got %.200q (%v)\nwant %.200q", want[max(0, i-200):i], append([]byte{c}, rest...), err, want[i:])
		}
	}
	return p
}

func (p *peer) expectStatus(want int) *peer {
	p.t.Helper()
	resp, err := http.ReadResponse(p.in, nil)
	if err != nil {
		p.t.Fatalf("want status %d: %v", want, err)
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != want {
		p.t.Fatalf("got status %d (%v), want %d", resp.StatusCode, err, want)
	}
	return p
}

// expectEnd wants the connection closed or reset, with no further byte.
func (p *peer) expectEnd() {
	p.t.Helper()
	if rest, err := io.ReadAll(p.in); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("want the end, got %.200q (%v)", rest, err)
	}
}
