package proxy

import (
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestUpstreamDown(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.Upstream = "unix:" + socketPath(t) })
		r.dial().send(post("/inbox", "{}")).expectStatus(502).send(get("/?token=secret")).expectStatus(502)
		r.expectOutcome(502, true, "no such file or directory")
		if log := r.log.String(); strings.Count(log, "the upstream failed") != 1 || strings.Contains(log, "secret") {
			t.Errorf("want one warning and no target, got %s", log)
		}
	})
}

func TestOnlyDeliveriesTimeOut(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) { s.UpstreamTimeout = 100 * time.Millisecond })
		poll := r.dial().send(get("/poll"))
		up := r.accept().expect(get("/poll"))
		for _, size := range []int{2, 2 * pooledBodySize, defaultMaxBody} { // the last fills a Unix socket
			r.dial().sendInBackground(post("/inbox", strings.Repeat("x", size))).expectStatus(504)
			r.expectOutcome(504, true, "timeout")
		}
		up.send(accepted)
		poll.expect(accepted)
	})
}

func TestBrokenAnswerIs502(t *testing.T) {
	t.Parallel()
	tests := []struct{ name, answer, err string }{
		{"none", "", "unexpected EOF"},
		{"half a head", "HTTP/1.1 200 OK\nX-", "unexpected EOF"},
		{"not HTTP", "SSH-2.0\n\n", "invalid status line"},
		{"two lengths", "HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length: 2\n\nxx", "conflicting values of Content-Length"},
		{"length and chunks", "HTTP/1.1 200 OK\nContent-Length: 1\nTransfer-Encoding: chunked\n\n0\n\n", "declared twice"},
		{"signed length", "HTTP/1.1 200 OK\nContent-Length: +1\n\nx", `invalid Content-Length "+1"`},
		{"unknown coding", "HTTP/1.1 200 OK\nTransfer-Encoding: gzip\n\n", `unsupported Transfer-Encoding "gzip"`},
		{"endless head", "HTTP/1.1 200 OK\nX: " + strings.Repeat("x", maxHead), "header exceeds 81920 bytes"},
		{"101 unasked", "HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\n\n", "not asked for"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			r := newRig(t, "tcp")
			client := r.dial().send(post("/inbox", "{}"))
			closeWrite(r.accept().expect(post("/inbox", "{}")).send(crlf(tt.answer)).Conn)
			client.expectStatus(502)
			r.expectOutcome(502, true, tt.err)
		})
	}
}

func TestInterimAnswersAreBounded(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	interim := strings.Repeat(crlf("HTTP/1.1 102 Processing\n\n"), maxInterim+1)
	client := r.dial().send(post("/inbox", "{}"))
	r.accept().send(interim)
	client.expect(interim).expectStatus(502)
	r.expectOutcome(502, true, "more than 16 interim answers")
}

func TestAnswerThatBreaksOffDoesNotLookWhole(t *testing.T) {
	t.Parallel()
	chunk := crlf("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nhi\n")
	for _, part := range []string{crlf("HTTP/1.1 200 OK\nContent-Length: 9\n\nhi"), chunk} {
		r := newRig(t, "tcp")
		client := r.dial().send(get("/") + get("/next"))
		_ = r.accept().expect(get("/")).send(part).Close()
		client.expect(part).expectEnd()
	}

	r := newRig(t, "tcp")
	client := r.dial().send(crlf("GET / HTTP/1.0\nHost: a.test\n\n"))
	up := r.accept().expect(get("/")).send(chunk)
	client.expect(crlf("HTTP/1.1 200 OK\nConnection: close\n\nhi"))
	_ = up.Close()
	if _, err := io.ReadAll(client.in); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("an HTTP/1.0 client got %v, want a reset", err)
	}
}

func TestPooledConnection(t *testing.T) {
	t.Parallel()
	delivery := post("/inbox", "{}")
	tests := []struct {
		name string
		run  func(r *rig, client, up *peer)
	}{
		{"closed while idle is replaced", func(r *rig, client, up *peer) {
			_ = up.Close()
			client.send(delivery)
			r.accept().expect(delivery).send(accepted)
			client.expect(accepted)
		}},
		{"closed under a delivery is retried once", func(r *rig, client, up *peer) {
			client.send(delivery)
			_ = up.expect(delivery).Close()
			_ = r.accept().expect(delivery).Close()
			client.expectStatus(502)
		}},
		{"closed under a GET is retried", func(r *rig, client, up *peer) {
			client.send(get("/"))
			_ = up.expect(get("/")).Close()
			r.accept().expect(get("/")).send(accepted)
			client.expect(accepted)
		}},
		{"that began to answer is not retried", func(r *rig, client, up *peer) {
			client.send(delivery)
			_ = up.expect(delivery).send("HTTP/1.1 2").Close()
			client.expectStatus(502)
			r.expectUntouchedUpstream()
		}},
		{"never carries a call that cannot be repeated", func(r *rig, client, _ *peer) {
			client.send(post("/api/like", ""))
			_ = r.accept().expect(withConnectionClose(post("/api/like", ""))).Close()
			client.expectStatus(502)
		}},
		{"that spoke out of turn is dropped", func(r *rig, client, up *peer) {
			up.send(crlf("HTTP/1.1 408 Request Timeout\nContent-Length: 0\n\n"))
			client.send(delivery)
			r.accept().expect(delivery).send(accepted)
			client.expect(accepted)
		}},
		{"that sent more than it declared is dropped", func(r *rig, client, up *peer) {
			client.send(delivery)
			up.expect(delivery).send(accepted + crlf("HTTP/1.1 200 OK\nContent-Length: 0\n\n")).expectEnd()
			client.expect(accepted)
			r.expectUntouchedUpstream()
		}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network)
				client := r.dial().send(delivery)
				up := r.accept().expect(delivery).send(accepted)
				tt.run(r, client.expect(accepted), up)
			})
		})
	}
}

func TestStalledSenderGetsRetryableStatus(t *testing.T) {
	t.Parallel()
	counted, chunks := post("/inbox", "0123"), chunkedPost("/inbox", "0123")
	for name, part := range map[string]string{
		"in the head":     counted[:30],
		"before the body": counted[:len(counted)-4],
		"in the body":     counted[:len(counted)-1],
		"between chunks":  chunks[:len(chunks)-5],
		"in the trailer":  chunks[:len(chunks)-2],
	} {
		t.Run(name, func(t *testing.T) {
			overTCPAndUnix(t, func(t *testing.T, network string) {
				r := newRig(t, network, func(s *setup) { s.limits.request = 200 * time.Millisecond })
				r.dial().send(part).expectStatus(503).expectEnd()
				r.expectUntouchedUpstream()
			})
		})
	}
}

func TestPartOfABodyIsNeverTakenForAll(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network)
		client := r.dial().send(strings.TrimSuffix(post("/inbox", "0123"), "3"))
		closeWrite(client.Conn)
		client.expectStatus(503)
		r.expectOutcome(503, false, "")

		upload := strings.TrimSuffix(chunkedPost("/upload", "0123"), crlf("0\n\n"))
		client = r.dial().send(upload)
		up := r.accept().expect(withConnectionClose(upload))
		client.send("zz\r\n").expectStatus(400)
		up.expectEnd()
	})
}

func TestSlowClientsAreCutOff(t *testing.T) {
	overTCPAndUnix(t, func(t *testing.T, network string) {
		r := newRig(t, network, func(s *setup) {
			s.limits.stall, s.limits.idle = 200*time.Millisecond, 50*time.Millisecond
		})
		r.dial().send(get("/gate/actor")).expectStatus(200).expectEnd()

		upload := strings.TrimSuffix(post("/upload", "0123"), "3")
		uploader := r.dial().send(upload)
		r.accept().expect(withConnectionClose(upload)).expectEnd()
		uploader.expectStatus(503)

		r.dial().send(get("/video"))
		up := r.accept().expect(get("/video")).send(crlf("HTTP/1.1 200 OK\n\n"))
		if _, err := io.Copy(up, zeros{}); isTimeout(err) {
			t.Error("a client that reads nothing kept its upstream connection")
		}
	})
}

func TestConnectionLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp", func(s *setup) { s.limits.conns = 1 })
	first := r.dial().send(get("/gate/actor")).expectStatus(200)
	r.dial().expectStatus(503).expectEnd()
	first.send(withConnectionClose(get("/gate/actor"))).expectStatus(200).expectEnd()
	r.dial().send(get("/gate/actor")).expectStatus(200)
}
