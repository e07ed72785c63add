package proxy

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// hidden is a delivery that the test gate refuses if it sees it.
const hidden = "POST /inbox HTTP/1.1\r\nHost: a.test\r\nContent-Length: 4\r\n\r\nspam"

// carrying is a request whose body is the hidden delivery.
func carrying(method, target string) string { return method + post(target, hidden)[len("POST"):] }

type ambiguous struct {
	name, request string
	status        int
}

func ambiguousRequests() []ambiguous {
	with := func(fields string) string {
		return "POST /x HTTP/1.1\r\nHost: a.test\r\n" + fields + "\r\n\r\n0\r\n\r\n"
	}
	return []ambiguous{
		{"length and chunks", with("Content-Length: 5\r\nTransfer-Encoding: chunked"), 400},
		{"chunks and length", with("Transfer-Encoding: chunked\r\nContent-Length: 66"), 400},
		{"two lengths", with("Content-Length: 5\r\nContent-Length: 66"), 400},
		{"list of lengths", with("Content-Length: 5, 66"), 400},
		{"signed length", with("Content-Length: +5"), 400},
		{"length that overflows", with("Content-Length: 18446744073709551621"), 400},
		{"identity coding", with("Transfer-Encoding: identity"), 400},
		{"unknown coding is not 501", with("Transfer-Encoding: gzip, chunked"), 400},
		{"chunked twice", with("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"), 400},
		{"space before the colon", with("Transfer-Encoding : chunked"), 400},
		{"space in a name", with("X Transfer-Encoding: chunked"), 400},
		{"folded line", with("X-A: 1\r\n Transfer-Encoding: chunked"), 400},
		{"bare LF", with("X-A: 1\nContent-Length: 5"), 400},
		{"bare CR", with("X-A: 1\rContent-Length: 5"), 400},
		{"two hosts", with("Host: b.test\r\nContent-Length: 5"), 400},
		{"too many options", with("Content-Length: 5\r\nConnection: " + strings.Repeat("a,", maxConnectionOptions)), 400},
		{"chunks in HTTP/1.0", crlf("POST /x HTTP/1.0\nConnection: keep-alive\nTransfer-Encoding: chunked\n\n0\n\n"), 400},
		{"broken chunk in a delivery", crlf("POST /inbox HTTP/1.1\nHost: a.test\nTransfer-Encoding: chunked\n\n1\nxx\n0\n\n"), 400},
		{"tab in the target", post("/inbox\t", "spam"), 400},
		{"target without a slash", post("inbox", "spam"), 400},
		{"HTTP/2 preface", crlf("PRI * HTTP/2.0\n\nSM\n\n"), 400},
		{"CONNECT", crlf("CONNECT a.test:80 HTTP/1.1\nHost: a.test\n\n"), 405},
		{"endless head", with("X-A: " + strings.Repeat("x", maxHead)), 431},
		{"body that nobody reads", carrying("GET", "/gate/actor"), 200},
		{"body too large to read", crlf(fmt.Sprintf("POST /inbox HTTP/1.1\nHost: a.test\nContent-Length: %d\n\n", defaultMaxBody+1)), 413},
	}
}

func TestAmbiguousRequestEndsTheConnection(t *testing.T) {
	t.Parallel()
	for _, tt := range ambiguousRequests() {
		t.Run(tt.name, func(t *testing.T) {
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network)
				r.dial().send(tt.request + hidden).expectStatus(tt.status).expectEnd()
				r.expectUntouchedUpstream()
			})
		})
	}
}

func TestPipelinedRequestsAreEachJudged(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		client := r.dial().send(get("/a") + hidden + hidden[:20])
		up := r.accept().expect(get("/a"))
		client.send(hidden[20:] + post("/inbox", "{}")) // while the first is awaited
		up.send(accepted).expect(post("/inbox", "{}")).send(accepted)
		client.expect(accepted).expectStatus(403).expectStatus(403).expect(accepted)
	})
}

func TestUninspectedBodyEndsItsUpstreamConnection(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		for _, method := range []string{"GET", "OPTIONS", "POST"} {
			request := carrying(method, "/x")
			client := r.dial().send(request)
			r.accept().expect(withConnectionClose(request)).send(accepted + accepted).expectEnd()
			client.expect(accepted).send(hidden).expectStatus(403)
		}
	})
}

func TestFailedUpgradeOpensNoTunnel(t *testing.T) {
	t.Parallel()
	tests := []struct {
		name, request, answer string
		status                int
	}{
		{"refused", upgrade, crlf("HTTP/1.1 400 Bad Request\nContent-Length: 0\n\n"), 400},
		{"ignored", upgrade, accepted, 202},
		{"answered with another protocol", upgrade, strings.Replace(switched, "websocket", "h2c", 1), 502},
		{"to h2c", strings.Replace(upgrade, "WebSocket", "h2c", 1), strings.Replace(switched, "websocket", "h2c", 1), 502},
		{"to WebSocket or h2c", strings.Replace(upgrade, "WebSocket", "websocket, h2c", 1), switched, 502},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network)
				client := r.dial().send(tt.request + hidden)
				up := r.accept()
				if _, err := http.ReadRequest(up.in); err != nil {
					t.Fatal(err)
				}
				up.send(tt.answer).expectEnd()
				client.expectStatus(tt.status).expectStatus(403)
			})
		})
	}
}

// Whatever the bytes, net/http behind the proxy never gets a refused delivery.
func FuzzNothingPassesUnjudged(f *testing.F) {
	for _, tt := range ambiguousRequests() {
		if len(tt.request) < 1000 {
			f.Add([]byte(tt.request + hidden))
		}
	}
	for _, request := range []string{get("/"), upgrade, carrying("GET", "/x"), chunkedPost("/x", "a"), chunkedPost("/inbox", "spam")} {
		f.Add([]byte(request + hidden))
	}
	r := newRig(f, "unix", func(s *setup) { s.limits.halfClosed = time.Second })
	var passed atomic.Int64
	r.serve(func(_ http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		if !isSafeMethod(req.Method) && req.URL.Path == "/inbox" && bytes.Contains(body, []byte("spam")) {
			passed.Add(1)
		}
	})
	f.Fuzz(func(t *testing.T, input []byte) {
		c, err := net.Dial("unix", r.front.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		_ = c.SetDeadline(time.Now().Add(waitTimeout))
		go func() {
			_, _ = c.Write(input)
			closeWrite(c)
		}()
		if _, err := io.Copy(io.Discard, c); isTimeout(err) {
			t.Error("the connection hangs")
		}
		if passed.Swap(0) > 0 {
			t.Error("a refused delivery reached the upstream")
		}
		if log := r.log.String(); strings.Contains(log, "panic") && !strings.Contains(log, "no document") {
			t.Error(log)
		}
	})
}
