package proxy

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
)

func TestRequestArrivesAsSent(t *testing.T) {
	t.Parallel()
	const multipart = "--b\r\ncontent-disposition: form-data; name=\"f\"\r\n\r\nx\r\n--b--\r\n"
	odd := "hOsT: A.Test:443\nsignature: keyId=\"k\",  headers=\"a b\"\nX-A: 1\nCookie: b=2;a=1;;  c\nx-a:2\nCookie: d=\"4\"\n" +
		"X-Empty:\nX-Pad: \t é \t\nX-Forwarded-For: 192.0.2.1,192.0.2.2\ncontent-type: application/activity+json\n"
	tests := []struct{ name, sent, arrives string }{
		{name: "delivery keeps case, order, duplicates and spacing",
			sent: crlf("POST /inbox?a=%2f HTTP/1.1\n"+odd+"content-length: 003\n\n") + "{\x00}"},
		{name: "page keeps case, order, duplicates and spacing", sent: crlf("GET / HTTP/1.1\n" + odd + "\n")},
		{name: "delivery without a length gains none", sent: crlf("POST /inbox HTTP/1.1\nHost: a.test\n\n")},
		{name: "compressed body stays compressed",
			sent: crlf("POST /inbox HTTP/1.1\nHost: a.test\nContent-Encoding: gzip\nContent-Length: 3\n\n") +
				"\x1f\x8b\x08"},
		{name: "multipart is not parsed",
			sent: crlf(fmt.Sprintf("POST /inbox HTTP/1.1\nHost: a.test\n"+
				"Content-Type: multipart/form-data; boundary=b\nContent-Length: %d\n\n", len(multipart))) + multipart},
		{name: "64 KB of cookies", sent: crlf("GET / HTTP/1.1\nHost: a.test\nCookie: " + strings.Repeat("a=b;", 16<<10) + "\n\n")},
		{name: "doubled slash", sent: get("//x")},
		{name: "dot segments", sent: get("/a/../b/./")},
		{name: "broken escape", sent: get("/%zz%?%")},
		{name: "empty query", sent: get("/?")},
		{name: "URL in the query", sent: get("/go?to=http://b.test/#x")},
		{name: "absolute form", sent: get("http://b.test/x")},
		{name: "asterisk", sent: crlf("OPTIONS * HTTP/1.1\nHost: a.test\n\n")},
		{name: "GET of an inbox is no delivery", sent: get("/inbox?spam")},
		{name: "API call is not judged", sent: post("/api/admin/queue/inbox-delayed", "spam"),
			arrives: withConnectionClose(post("/api/admin/queue/inbox-delayed", "spam"))},
		{name: "delivery as large as allowed", sent: post("/inbox", strings.Repeat("x", defaultMaxBody)),
			arrives: withConnectionClose(post("/inbox", strings.Repeat("x", defaultMaxBody)))},
		{
			name: "Connection strips nothing from a delivery",
			sent: crlf("POST /inbox HTTP/1.1\nHost: a.test\nConnection: signature, digest, host\nSignature: s\n" +
				"Keep-Alive: 5\nDigest: d\nContent-Length: 0\n\n"),
			arrives: crlf("POST /inbox HTTP/1.1\nHost: a.test\nSignature: s\nDigest: d\nContent-Length: 0\n\n"),
		},
		{
			name: "Connection strips other requests, but not of host, length or address",
			sent: crlf("PUT /x HTTP/1.1\nHost: a.test\nConnection: x-hop, host, content-length, x-real-ip\n" +
				"X-Hop: 1\nX-Real-IP: 192.0.2.1\nProxy-Connection: a\nTE: gzip\nContent-Length: 1\n\nx"),
			arrives: crlf("PUT /x HTTP/1.1\nHost: a.test\nX-Real-IP: 192.0.2.1\nContent-Length: 1\nConnection: close\n\nx"),
		},
		{
			name: "chunked delivery loses its extensions and trailers",
			sent: crlf("POST /inbox HTTP/1.1\nHost: a.test\ntransfer-encoding: Chunked\n\n2;x=y\n{\"\n9\n" +
				"a\":\"bcd\"}\n0\nDigest: late\n\n"),
			arrives: crlf("POST /inbox HTTP/1.1\nHost: a.test\ntransfer-encoding: Chunked\n\nb\n{\"a\":\"bcd\"}\n0\n\n"),
		},
		{
			name:    "h2c is not offered",
			sent:    crlf("GET / HTTP/1.1\nHost: a.test\nConnection: Upgrade, HTTP2-Settings\nUpgrade: h2c\nHTTP2-Settings: AA\n\n"),
			arrives: get("/"),
		},
		{
			name:    "delivery cannot upgrade",
			sent:    crlf("POST /inbox HTTP/1.1\nHost: a.test\nConnection: Upgrade\nUpgrade: websocket\nContent-Length: 0\n\n"),
			arrives: post("/inbox", ""),
		},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			if tt.arrives == "" {
				tt.arrives = tt.sent
			}
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network)
				client := r.dial().sendInBackground(tt.sent)
				up := r.accept().expect(tt.arrives).send(withConnectionClose(accepted))
				up.expectEnd()
				client.expect(accepted).send(get("/next"))
				r.accept().expect(get("/next"))
			})
		})
	}
}

func TestAnswerReturnsAsSent(t *testing.T) {
	t.Parallel()
	const (
		chunks   = "HTTP/1.1 200 OK\ntransfer-encoding: chunked\nTrailer: X-Sum\n\n2;a=b\nhe\n003\nllo\n0\nX-Sum: 1\n\n"
		hints    = "HTTP/1.1 103 Early Hints\nLink: </a.css>\n\n"
		empty    = "HTTP/1.1 200 OK\nContent-Length: 0\n\n"
		oldGet   = "GET / HTTP/1.0\nHost: a.test\n\n"
		plainGet = "GET / HTTP/1.1\nHost: a.test\n\n"
		head     = "HEAD / HTTP/1.1\nHost: a.test\n\n"
	)
	tests := []struct {
		name, request, arrives, answer, returns string
		upstreamCloses, clientEnds              bool
	}{
		{name: "fields keep case, order and duplicates",
			answer: "HTTP/1.1 299 Quite  Fine\nset-cookie: a=1\nX-A: 1\nSet-Cookie: a=2;  Secure\ncontent-length: 2\n\nhi"},
		{name: "no reason phrase", answer: "HTTP/1.1 200\nContent-Length: 0\n\n"},
		{name: "the upstream's own 410", answer: "HTTP/1.1 410 Gone\nContent-Length: 0\n\n"},
		{name: "64 KB of fields", answer: "HTTP/1.1 200 OK\nLink: " + strings.Repeat("x", 64<<10) + "\nContent-Length: 0\n\n"},
		{name: "HEAD has a length and no body", request: head, answer: "HTTP/1.1 200 OK\nContent-Length: 9\n\n"},
		{name: "HEAD is chunked and has no body", request: head, answer: "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n"},
		{name: "204 has no body", answer: "HTTP/1.1 204 No Content\n\n"},
		{name: "304 has a length and no body", answer: "HTTP/1.1 304 Not Modified\nContent-Length: 9\n\n"},
		{name: "chunks and trailers", answer: chunks},
		{name: "interim answers", answer: hints + hints + empty},
		{name: "hop-by-hop fields go", answer: "HTTP/1.1 200 OK\nConnection: keep-alive, x-hop\n" +
			"Keep-Alive: timeout=5\nX-Hop: 1\nUpgrade: h2\nContent-Length: 0\n\n", returns: empty},
		{name: "delimited by the close", answer: "HTTP/1.0 200 OK\nX-A: 1\n\nall",
			returns: "HTTP/1.1 200 OK\nX-A: 1\nConnection: close\n\nall", upstreamCloses: true, clientEnds: true},
		{name: "nginx's HTTP/1.0 gets no chunks", request: oldGet, arrives: plainGet, answer: chunks,
			returns: "HTTP/1.1 200 OK\nTrailer: X-Sum\nConnection: close\n\nhello", clientEnds: true},
		{name: "nginx's HTTP/1.0 gets no interim answers", request: oldGet, arrives: plainGet, answer: hints + empty,
			returns: "HTTP/1.1 200 OK\nContent-Length: 0\nConnection: close\n\n", clientEnds: true},
		{name: "HTTP/1.0 may keep alive", request: "GET / HTTP/1.0\nHost: a.test\nconnection: Keep-Alive\n\n",
			arrives: plainGet, answer: empty, returns: "HTTP/1.1 200 OK\nContent-Length: 0\nConnection: keep-alive\n\n"},
		{name: "HTTP/1.0 without a host stays 1.0", request: "GET / HTTP/1.0\n\n",
			arrives: "GET / HTTP/1.0\nConnection: close\n\n", answer: empty,
			returns:        "HTTP/1.1 200 OK\nContent-Length: 0\nConnection: close\n\n",
			upstreamCloses: true, clientEnds: true},
	}
	or := func(s, fallback string) string {
		if s == "" {
			return fallback
		}
		return crlf(s)
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network)
				request := or(tt.request, crlf(plainGet))
				client := r.dial().send(request)
				up := r.accept().expect(or(tt.arrives, request)).send(crlf(tt.answer))
				if tt.upstreamCloses {
					_ = up.Close()
				}
				client.expect(or(tt.returns, crlf(tt.answer)))
				if tt.clientEnds {
					client.expectEnd()
					client = r.dial()
				}
				client.send(get("/next"))
				if tt.upstreamCloses {
					up = r.accept()
				}
				up.expect(get("/next")).send(accepted)
				client.expect(accepted)
			})
		})
	}
}

func TestTLSUpstreamIsVerifiedAndReused(t *testing.T) {
	t.Parallel()
	from := make(chan string, 2)
	upstream := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { from <- r.RemoteAddr }))
	upstream.Config.ErrorLog = log.New(io.Discard, "", 0)
	upstream.StartTLS()
	defer upstream.Close()
	useIt := func(s *setup) { s.Upstream = upstream.URL }

	r := newRig(t, "tcp", useIt)
	r.dial().send(post("/inbox", "{}")).expectStatus(502)
	r.expectOutcome(502, true, "certificate signed by unknown authority")

	r = newRig(t, "tcp", useIt, func(s *setup) {
		s.server = func(s *Server) {
			s.upstream.tls.RootCAs = upstream.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
		}
	})
	r.dial().send(post("/inbox", "{}")).expectStatus(200).send(get("/")).expectStatus(200)
	if first, second := <-from, <-from; first != second {
		t.Errorf("requests came from %s and %s, want one connection", first, second)
	}
}

// Pooled buffers and connections must never mix up two clients.
func TestConcurrentClientsGetTheirOwnAnswers(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		r.serve(func(w http.ResponseWriter, req *http.Request) {
			body, _ := io.ReadAll(req.Body)
			fmt.Fprintf(w, "%s %x", req.RequestURI, sha256.Sum256(body))
		})
		var clients sync.WaitGroup
		for id := range 8 {
			client, random := r.dial(), rand.New(rand.NewPCG(1, uint64(id)))
			clients.Go(func() {
				for n := range 40 {
					if err := echoOnce(client, random, fmt.Sprintf("%d-%d", id, n)); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		clients.Wait()
	})
}

func echoOnce(client *peer, random *rand.Rand, id string) error {
	target := []string{"/inbox?", "/upload?"}[random.IntN(2)] + id
	size := []int{0, 100, pooledBodySize - 1, pooledBodySize, pooledBodySize + 1, 3 * pooledBodySize}[random.IntN(6)]
	body := strings.Repeat(id, size)[:size]
	request := post(target, body)
	if random.IntN(2) == 0 && size > 0 {
		request = crlf(fmt.Sprintf("POST %s HTTP/1.1\nHost: a.test\nTransfer-Encoding: chunked\n\n%x\n%s\n0\n\n", target, size, body))
	}
	if _, err := io.WriteString(client, request); err != nil {
		return err
	}
	resp, err := http.ReadResponse(client.in, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	got, err := io.ReadAll(resp.Body)
	if want := fmt.Sprintf("%s %x", target, sha256.Sum256([]byte(body))); string(got) != want {
		return fmt.Errorf("%d bytes: got %q, want %q", size, got, want)
	}
	return err
}
