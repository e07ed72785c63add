//go:build linux

package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// shakyUpstream is a server whose way with a request can be changed.
type shakyUpstream struct {
	server *http.Server
	// fault, if set, sees each request first, and reports whether it has dealt with it.
	fault   atomic.Pointer[func(*http.Request, net.Conn) bool]
	arrived sync.Map
}

type connKey struct{}

func (u *shakyUpstream) serve(t testing.TB, l net.Listener) {
	server := &http.Server{
		ConnContext: func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
		Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(r.Body)
			if m := u.fault.Load(); err != nil || m != nil && (*m)(r, r.Context().Value(connKey{}).(net.Conn)) {
				panic(http.ErrAbortHandler)
			}
			u.arrived.Store(string(body), true)
		}),
	}
	u.server = server
	go func() { _ = server.Serve(l) }() // until Close
	t.Cleanup(func() { server.Close() })
}

// behind starts a gate in front of the upstream.
func (u *shakyUpstream) behind(t testing.TB, address, config string) *world {
	w := newWorld(t, "")
	w.upstream.URL = address
	w.configure(config)
	w.start()
	return w
}

// deliver sends clean posts, and checks that those which were accepted have arrived.
func (u *shakyUpstream) deliver(w *world, n int, each func(i int)) statusCounts {
	alice := w.actor("alice@a.test")
	return sendInParallel(n, 8, func(i int) int {
		each(i)
		activity := post(alice, "hello")
		status := w.submit(alice, activity)
		if _, arrived := u.arrived.Load(string(activity.Bytes())); status == forwarded && !arrived {
			w.t.Errorf("%s was accepted, and never arrived", activity.ID())
		}
		return status
	})
}

func TestAnUpstreamThatRestarts(t *testing.T) {
	t.Parallel()
	u, socket := &shakyUpstream{}, filepath.Join(filepath.Dir(newWorld(t, "").admin), "upstream.sock")
	u.serve(t, must(net.Listen("unix", socket)))
	w := u.behind(t, "unix:"+socket, "")
	all := statusCounts{}
	for range 5 {
		for status, n := range u.deliver(w, 60, func(i int) {
			if i == 30 {
				u.server.Close()
			}
		}) {
			all[status] += n
		}
		u.serve(t, must(net.Listen("unix", socket)))
		// The connections that the gate kept are dead, and no sender may notice.
		u.deliver(w, 16, func(int) {}).expectOnly(t, 16, forwarded)
	}
	all.expectOnly(t, 5*60, forwarded, http.StatusBadGateway)
	if all[http.StatusBadGateway] == 0 {
		t.Errorf("the outages were not felt: %v", all)
	}
}

func TestAnUpstreamThatMisbehaves(t *testing.T) {
	t.Parallel()
	var used sync.Map
	reset := func(_ *http.Request, c net.Conn) bool {
		_ = c.(*net.TCPConn).SetLinger(0)
		return true
	}
	says := func(text string) func(*http.Request, net.Conn) bool {
		return func(_ *http.Request, c net.Conn) bool { _, _ = io.WriteString(c, text); return true }
	}
	for _, tt := range []struct {
		name, config string
		status       int
		fault        func(*http.Request, net.Conn) bool
	}{
		{"resets each kept-alive connection as it is reused", "", forwarded, func(r *http.Request, c net.Conn) bool {
			_, again := used.LoadOrStore(c, true)
			return again && reset(r, c)
		}},
		{"resets every connection", "", http.StatusBadGateway, reset},
		{"hangs up within its answer's head", "", http.StatusBadGateway, says("HTTP/1.1 202 Accepted\r\nServer: x")},
		{"speaks no HTTP", "", http.StatusBadGateway, says("220 ready\r\n\r\n")},
		{"stalls", `upstream_timeout = "1s"`, http.StatusGatewayTimeout, func(r *http.Request, _ net.Conn) bool {
			select {
			case <-r.Context().Done():
			case <-time.After(patience):
			}
			return true
		}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			u, l := &shakyUpstream{}, must(net.Listen("tcp", "127.0.0.1:0"))
			u.serve(t, l)
			w := u.behind(t, "http://"+l.Addr().String(), tt.config)
			u.deliver(w, 16, func(int) {})
			u.fault.Store(&tt.fault)
			u.deliver(w, 16, func(int) {}).expectOnly(t, 16, tt.status)
			u.fault.Store(nil)
			eventually(t, "deliveries to pass again", func() bool { return u.deliver(w, 8, func(int) {})[forwarded] == 8 })
		})
	}
}
