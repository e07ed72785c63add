package proxy

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func TestNewRefusesBadOptions(t *testing.T) {
	t.Parallel()
	gate := &testGate{}
	for want, o := range map[string]Options{
		"a proxy needs a Gate":                           {Upstream: "http://a.test"},
		"the body limit -1 is negative":                  {Gate: gate, MaxBody: -1},
		"the upstream timeout -1s is negative":           {Gate: gate, UpstreamTimeout: -time.Second},
		`upstream "" is not "http://host:port"`:          {Gate: gate},
		`upstream "a.test:80" is not "http://host:port"`: {Gate: gate, Upstream: "a.test:80"},
		"must end after the port":                        {Gate: gate, Upstream: "http://a.test/api"},
		"needs a port from 1 to 65535":                   {Gate: gate, Upstream: "http://a.test:65536"},
		"upstream must not hold a user name or password": {Gate: gate, Upstream: "http://me:secret@a.test"},
		"needs the path of a socket":                     {Gate: gate, Upstream: "unix:"},
		"is too long":                                    {Gate: gate, Upstream: "unix:/" + strings.Repeat("x", 200)},
	} {
		_, err := New(o)
		wantError(t, err, want)
	}
}

func TestUpstreamAddress(t *testing.T) {
	t.Parallel()
	for given, want := range map[string]string{
		"http://a.test": "a.test:80", "https://a.test/": "a.test:443", "http://[::1]:3000": "[::1]:3000", "unix:/run/a@1": "/run/a@1",
	} {
		if up, err := parseUpstream(given); err != nil || up.address != want {
			t.Errorf("%s: got %+v, %v; want %s", given, up, err, want)
		}
	}
}

func TestListen(t *testing.T) {
	t.Parallel()
	refuses := func(address, want string) {
		t.Helper()
		_, err := Listen(address)
		wantError(t, err, want)
	}
	refuses("8480", `is neither "host:port" nor "unix:/path"`)
	refuses("http://127.0.0.1", `is neither "host:port" nor "unix:/path"`)
	refuses("unix:/"+strings.Repeat("x", 200), "is too long: 201 bytes")

	file := socketPath(t)
	if err := os.WriteFile(file, []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	refuses("unix:"+file, "exists and is not a socket")

	live, address := listenOn(t, "unix")
	refuses(address, "is in use by another process")
	live.(*net.UnixListener).SetUnlinkOnClose(false)
	_ = live.Close()
	ln, err := Listen(address)
	if err != nil {
		t.Fatalf("a stale socket was not replaced: %v", err)
	}
	defer ln.Close()
	if info, err := os.Stat(ln.Addr().String()); err != nil || info.Mode().Perm() != 0o666 {
		t.Errorf("got %v, %v; want mode 0666", info, err)
	}
}

// starvedListener fails once, as when the process has no file descriptor left.
type starvedListener struct {
	net.Listener
	failed bool
}

func (l *starvedListener) Accept() (net.Conn, error) {
	if !l.failed {
		l.failed = true
		return nil, &net.OpError{Op: "accept", Err: syscall.EMFILE}
	}
	return l.Listener.Accept()
}

func TestServeSurvivesAShortageOfDescriptors(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	second, _ := listenOn(t, "tcp")
	go func() { _ = r.server.Serve(&starvedListener{Listener: second}) }()
	r.newPeer(net.Dial("tcp", second.Addr().String())).send(get("/gate/actor")).expectStatus(200)
}

func (r *rig) shutDown(ctx context.Context) <-chan error {
	done := make(chan error, 1)
	go func() { done <- r.server.Shutdown(ctx) }()
	return done
}

func TestShutdownFinishesRequestsAndCutsStreams(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.limits.grace = 50 * time.Millisecond })
		idle := r.dial().send(get("/gate/actor")).expectStatus(200)
		socket, socketUp := r.openTunnel()
		stream, streamUp := r.openStream()
		sender := r.dial().send(post("/inbox", "{}"))
		senderUp := r.accept().expect(post("/inbox", "{}"))
		reader := r.dial().send(get("/page"))
		readerUp := r.accept().expect(get("/page"))

		done := r.shutDown(t.Context())
		for _, p := range []*peer{idle, socket, socketUp, stream, streamUp} {
			p.expectEnd()
		}
		if _, err := r.front.Accept(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("the listener gave %v, want it closed", err)
		}
		select {
		case err := <-done:
			t.Fatalf("Shutdown returned %v with requests under way", err)
		default:
		}
		senderUp.send(accepted).expectEnd()
		readerUp.send(accepted).expectEnd()
		sender.expect(withConnectionClose(accepted)).expectEnd()
		reader.expect(withConnectionClose(accepted)).expectEnd()
		if err := receive(t, done); err != nil {
			t.Error(err)
		}
	})
}

func TestShutdownTakesALastRequestOnAnIdleConnection(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.limits.lastRequest, s.limits.grace = time.Hour, 200*time.Millisecond })
		idle := r.dial().send(get("/gate/actor")).expectStatus(200)
		stream, _ := r.openStream()

		done := r.shutDown(t.Context())
		stream.expectEnd() // Shutdown is well under way
		idle.send(post("/inbox", "{}"))
		r.accept().expect(post("/inbox", "{}")).send(accepted)
		idle.expect(withConnectionClose(accepted)).expectEnd()
		if err := receive(t, done); err != nil {
			t.Error(err)
		}
	})
}

func TestShutdownCutsAllWhenItsContextEnds(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		entered := make(chan struct{})
		r := newRig(t, network, func(s *setup) {
			s.limits.grace = time.Hour
			s.admit = func(ctx context.Context, _ *Request) Answer {
				close(entered)
				<-ctx.Done()
				return Answer{Status: 503}
			}
		})
		socket, socketUp := r.openTunnel()
		stream, streamUp := r.openStream()
		r.dial().send(post("/inbox", "{}"))
		receive(t, entered)

		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, receive(t, r.shutDown(ctx)), "context canceled")
		for _, p := range []*peer{socket, socketUp, stream, streamUp} {
			p.expectEnd()
		}
		r.expectOutcome(503, false, "")
	})
}

func TestShutdownClosesThePoolAndLaterListeners(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	client := r.dial().send(get("/"))
	up := r.accept().expect(get("/")).send(accepted)
	client.expect(accepted)
	if err := receive(t, r.shutDown(t.Context())); err != nil {
		t.Fatal(err)
	}
	up.expectEnd()

	late, _ := listenOn(t, "tcp")
	if err := r.server.Serve(late); err != nil {
		t.Error(err)
	}
	if _, err := late.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("the listener gave %v, want it closed", err)
	}
}
