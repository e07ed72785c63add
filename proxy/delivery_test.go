package proxy

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func admitting(admit func(*Request) Answer) func(*setup) {
	return func(s *setup) { s.admit = func(_ context.Context, r *Request) Answer { return admit(r) } }
}

func chunkedPost(target, body string) string {
	return crlf(fmt.Sprintf("POST %s HTTP/1.1\nHost: a.test\nTransfer-Encoding: chunked\n\n%x\n%s\n0\n\n", target, len(body), body))
}

func TestGateSeesDeliveryAsSent(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		seen := make(chan []string, 2)
		r := newRig(t, network, admitting(func(r *Request) Answer {
			seen <- slices.Concat([]string{r.Method, r.Target, r.Host, string(r.Body), r.Client.String()},
				r.Header.Values("HOST"), r.Header.Values("content-length"), r.Header.Values("Content-Type"),
				r.Header.Values("x-a"), r.Header.Values("X-B"), r.Header.Values("absent"))
			return Answer{Status: 202}
		}))
		client := r.dial().send(crlf("post //%49nbox?x HTTP/1.1\nHost: A.test\nX-A: 1\nX-B: b\nx-a:  2, 3 \n" +
			"X-Forwarded-For: 192.0.2.9\ncontent-type: a/B\nContent-Length: 02\n\n{}"))
		// The strings outlive the request that reuses its buffers.
		client.expectStatus(202).send(post("/users/somebody/inbox", "[]")).expectStatus(202)
		want := []string{"post", "//%49nbox?x", "A.test", "{}", "192.0.2.9", "A.test", "02", "a/B", "1", "2, 3", "b"}
		if got := <-seen; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		r.expectOutcome(202, false, "")
		r.expectUntouchedUpstream()
	})
}

func TestGateAnswers(t *testing.T) {
	t.Parallel()
	const fault = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain; charset=utf-8\r\n" +
		"Content-Length: 20\r\n\r\nService Unavailable\n"
	tests := []struct {
		name      string
		answer    Answer
		want, err string
	}{
		{"no text", Answer{Status: 202}, crlf("HTTP/1.1 202 Accepted\nContent-Length: 0\n\n"), ""},
		{"204 has no body", Answer{Status: 204, Text: "x"}, crlf("HTTP/1.1 204 No Content\n\n"), ""},
		{
			"Retry-After rounds up", Answer{Status: 429, RetryAfter: 1001 * time.Millisecond, Text: "later"},
			crlf("HTTP/1.1 429 Too Many Requests\nRetry-After: 2\nContent-Type: text/plain; charset=utf-8\nContent-Length: 5\n\nlater"), "",
		},
		{"never 410", Answer{Status: 410}, fault, "may not answer with status 410"},
		{"never 418", Answer{Status: 418}, fault, "may not answer with status 418"},
		{"never 501", Answer{Status: 501}, fault, "may not answer with status 501"},
		{"never a redirect", Answer{Status: 308}, fault, "may not answer with status 308"},
		{"never an interim status", Answer{Status: 101}, fault, "may not answer with status 101"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			r := newRig(t, "tcp", admitting(func(*Request) Answer { return tt.answer }))
			r.dial().send(post("/inbox", "{}") + post("/inbox", "{}")).expect(tt.want + tt.want)
			status, _ := strconv.Atoi(strings.Fields(tt.want)[1])
			r.expectOutcome(status, false, tt.err)
		})
	}
}

func TestDocument(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		head := crlf("HTTP/1.1 200 OK\nContent-Type: application/activity+json\nContent-Length: 2\nCache-Control: no-cache\n\n")
		client := r.dial().send(crlf("HEAD /gate/actor HTTP/1.1\nHost: a.test\n\n") + get("/gate/actor")).expect(head + head + "{}")
		client.send(post("/gate/actor", "x"))
		r.accept().expect(withConnectionClose(post("/gate/actor", "x")))
	})
}

func TestPanicCostsOneRequest(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp", admitting(func(r *Request) Answer {
		if string(r.Body) == "bad" {
			panic("no verdict")
		}
		return Answer{Status: 202}
	}))
	client := r.dial().send(post("/inbox", "bad")).expectStatus(503)
	r.expectOutcome(503, false, "panic: no verdict")
	client.send(post("/inbox", "good")).expectStatus(202)
	client.send(get("/gate/panic")).expectStatus(503).expectEnd()
	if log := r.log.String(); !strings.Contains(log, "no verdict") || !strings.Contains(log, "delivery_test.go") {
		t.Errorf("the log lacks the panic or its stack: %s", log)
	}
}

func TestTooLarge(t *testing.T) {
	t.Parallel()
	for name, request := range map[string]func(string, string) string{"counted": post, "chunked": chunkedPost} {
		for _, limit := range []int{10, pooledBodySize, 3 * pooledBodySize} {
			limited := func(s *setup) { s.MaxBody = limit }
			t.Run(fmt.Sprintf("%s is refused one byte past %d", name, limit), func(t *testing.T) {
				r := newRig(t, "unix", limited)
				r.dial().sendInBackground(request("/inbox", "spam"+strings.Repeat("x", limit-4))).expectStatus(403)
				r.dial().sendInBackground(request("/inbox", strings.Repeat("x", limit+1))).expectStatus(413)
				r.expectUntouchedUpstream()
			})
			t.Run(fmt.Sprintf("%s is forwarded whole past %d", name, limit), func(t *testing.T) {
				r := newRig(t, "tcp", limited, admitting(func(r *Request) Answer {
					if !r.TooLarge || r.Body != nil {
						t.Errorf("TooLarge is %t with %d bytes", r.TooLarge, len(r.Body))
					}
					return Answer{}
				}))
				body := strings.Repeat("0123456", limit)
				r.serve(func(_ http.ResponseWriter, req *http.Request) {
					if got, err := io.ReadAll(req.Body); err != nil || string(got) != body {
						t.Errorf("%d of %d bytes arrived: %v", len(got), len(body), err)
					}
				})
				r.dial().sendInBackground(request("/inbox", body)).expectStatus(200)
				r.expectOutcome(200, true, "")
			})
		}
	}
}

func TestLargeBodiesShareBoundedMemory(t *testing.T) {
	t.Parallel()
	const size = 4 * pooledBodySize
	entered, release := make(chan struct{}), make(chan struct{})
	r := newRig(t, "tcp", func(s *setup) { s.limits.bodyMemory = size }, admitting(func(r *Request) Answer {
		if r.Target == "/inbox?slow" {
			close(entered)
			<-release
		}
		return Answer{Status: 202}
	}))
	large := strings.Repeat("x", size)
	r.dial().send(post("/inbox", large)[:100]) // declaring a body takes nothing
	slow := r.dial().sendInBackground(post("/inbox?slow", large))
	receive(t, entered)
	r.dial().sendInBackground(post("/inbox", large)).expectStatus(503)
	r.dial().send(post("/inbox", large[:pooledBodySize])).expectStatus(202)
	close(release)
	slow.expectStatus(202).sendInBackground(post("/inbox", large)).expectStatus(202)
}

func TestUntrustedPeerCannotNameTheClient(t *testing.T) {
	t.Parallel()
	client := make(chan netip.Addr, 1)
	r := newRig(t, "tcp", func(s *setup) { s.TrustedProxies = nil }, admitting(func(r *Request) Answer {
		client <- r.Client
		return Answer{}
	}))
	r.dial().send(crlf("POST /inbox HTTP/1.1\nHost: a.test\nX-Forwarded-For: 192.0.2.1\nx-real-ip: 192.0.2.1\n" +
		"X_Forwarded_For: 192.0.2.1\n" +
		"Forwarded: for=192.0.2.1\nX-Forwarded-Host: b.test\nX-Forwarded-Proto: https\n\n"))
	r.accept().expect(crlf("POST /inbox HTTP/1.1\nHost: a.test\nX-Forwarded-Proto: https\nX-Forwarded-For: 127.0.0.1\n\n"))
	if got := <-client; got.String() != "127.0.0.1" {
		t.Errorf("Client is %s, want the peer", got)
	}
	if n := strings.Count(r.log.String(), "add it to the trusted proxies"); n != 1 {
		t.Errorf("warned %d times, want once", n)
	}
}
