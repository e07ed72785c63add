package proxy

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"
)

const (
	upgrade  = "GET /ws HTTP/1.1\r\nHost: a.test\r\nconnection: upgrade\r\nUpgrade: WebSocket\r\nSec-WebSocket-Key: k\r\n\r\n"
	switched = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: a\r\n\r\n"
	events   = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
	event    = "7\r\ndata:\n\n\r\n"
)

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func (r *rig) openTunnel() (client, up *peer) {
	r.t.Helper()
	client = r.dial().send(upgrade)
	up = r.accept().expect(upgrade).send(switched)
	client.expect(switched).send("ping")
	return client, up.expect("ping")
}

func (r *rig) openStream() (client, up *peer) {
	r.t.Helper()
	client = r.dial().send(get("/events"))
	up = r.accept().expect(get("/events")).send(events)
	return client.expect(events), up
}

func TestWebSocket(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		client := r.dial().send(upgrade + "with the head,")
		up := r.accept().expect(upgrade)
		client.send("before the answer,")
		up.send(switched + "greeting")
		client.expect(switched + "greeting").send("after")
		up.expect("with the head,before the answer,after")

		large := strings.Repeat("\x82\x00\xff", 100<<10)
		client.sendInBackground(large)
		up.sendInBackground(large).expect(large)
		_ = client.expect(large).Close()
		up.expectEnd()

		client, up = r.openTunnel()
		_ = up.send("bye").Close()
		client.expect("bye").expectEnd()
	})
}

func TestFirefoxCanUpgrade(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	client := r.dial().send(crlf("GET /ws HTTP/1.1\nHost: a.test\nConnection: keep-alive, Upgrade\nUpgrade: websocket\n\n"))
	r.accept().expect(crlf("GET /ws HTTP/1.1\nHost: a.test\nUpgrade: websocket\nConnection: Upgrade\n\n")).send(switched)
	client.expect(switched)
}

func TestTunnelsAndStreamsOutliveTheLimitsOfRequests(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.limits.request, s.limits.conns = 300*time.Millisecond, 2 })
		socket, socketUp := r.openTunnel()
		stream, streamUp := r.openStream()
		r.dial().expectEnd() // a third connection, which lasts as long as the limit

		socket.send("still")
		socketUp.expect("still")
		streamUp.send(event)
		_ = stream.expect(event).Close()
		streamUp.expectEnd()
	})
}

func TestEventStream(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		client, up := r.openStream()
		for _, piece := range []string{event, event[:5], event[5:]} {
			up.send(piece)
			client.expect(piece)
		}
		_ = client.Close()
		up.expectEnd()
	})
}

func TestClientThatLeavesFreesALongPoll(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		client := r.dial().send(get("/poll"))
		up := r.accept().expect(get("/poll"))
		_ = client.Close()
		up.expectEnd()
	})
}

func TestClientThatOnlyStopsSendingIsAnswered(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.limits.halfClosed = waitTimeout })
		for _, request := range []string{get("/"), post("/inbox", "{}")} {
			client := r.dial().send(request)
			closeWrite(client.Conn)
			r.accept().expect(request).send(withConnectionClose(accepted))
			client.expect(accepted).expectEnd()
		}
	})
}

func TestUploadPassesPieceByPiece(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		head, proceed := crlf("POST /media HTTP/1.1\nHost: a.test\nexpect: 100-Continue\nContent-Length: 6\n\n"),
			crlf("HTTP/1.1 100 Continue\n\n")
		client := r.dial().send(head).expect(proceed).send("abc")
		up := r.accept().expect(withConnectionClose(head) + "abc").send(proceed)
		client.send("def")
		up.expect("def").send(accepted)
		client.expect(accepted)
	})
}

func uploadHead(size int) string {
	return crlf(fmt.Sprintf("POST /media HTTP/1.1\nHost: a.test\nContent-Length: %d\n\n", size))
}

// Not parallel, since it reads the allocations of the whole process.
func TestLargeUploadIsNotHeld(t *testing.T) {
	const size = 40 << 20
	for _, network := range []string{"tcp", "unix"} {
		r := newRig(t, network)
		r.serve(func(_ http.ResponseWriter, req *http.Request) {
			if n, err := io.Copy(io.Discard, req.Body); n != size {
				t.Errorf("%d bytes arrived: %v", n, err)
			}
		})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		client := r.dial().send(uploadHead(size))
		if _, err := io.CopyN(client, zeros{}, size); err != nil {
			t.Fatal(err)
		}
		client.expectStatus(200)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > size/10 {
			t.Errorf("%s: allocated %d bytes", network, allocated)
		}
	}
}

func TestEarlyAnswerReachesAClientThatFirstSendsAll(t *testing.T) {
	const size = 16 << 20
	refusal := crlf("HTTP/1.1 413 Too Large\nContent-Length: 0\nConnection: close\n\n")
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		for _, upstreamCloses := range []bool{true, false} {
			client := r.dial().send(uploadHead(size))
			sent := make(chan error, 1)
			go func() {
				_, err := io.CopyN(client, zeros{}, size)
				sent <- err
			}()
			up := r.accept().expect(withConnectionClose(uploadHead(size))).send(refusal)
			if upstreamCloses {
				_ = up.Close()
			}
			if err := receive(t, sent); err != nil {
				t.Fatal(err)
			}
			client.expect(refusal).expectEnd()
		}
	})
}
