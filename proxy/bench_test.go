package proxy

import (
	"io"
	"net"
	"strings"
	"testing"
)

// BenchmarkDelivery sends a 3 KB delivery and waits for its answer. Both ends
// only count bytes, so the allocations are the proxy's, and "direct" is the time
// to subtract for the ends themselves.
func BenchmarkDelivery(b *testing.B) {
	fields := crlf("User-Agent: http.rb/5.2.0 (Mastodon/4.3.0; +https://b.test/)\nDate: Sun, 01 Mar 2026 12:00:00 GMT\n" +
		"Content-Type: application/activity+json\nDigest: SHA-256=" + strings.Repeat("d", 44) + "\nSignature: " + strings.Repeat("s", 480) +
		"\nX-Forwarded-For: 192.0.2.1\nX-Forwarded-Proto: https\nContent-Length")
	request := []byte(strings.Replace(post("/inbox", strings.Repeat("x", 3<<10)), "Content-Length", fields, 1))

	for _, name := range []string{"tcp/direct", "tcp/proxied", "unix/direct", "unix/proxied"} {
		b.Run(name, func(b *testing.B) {
			network, route, _ := strings.Cut(name, "/")
			r := newRig(b, network, admitting(func(*Request) Answer { return Answer{} }))
			go acceptDeliveries(r.back, len(request))
			to := r.front.Addr()
			if route == "direct" {
				to = r.back.Addr()
			}
			c, err := net.Dial(network, to.String())
			if err != nil {
				b.Fatal(err)
			}
			defer c.Close()
			answer := make([]byte, len(accepted))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := c.Write(request); err != nil {
					b.Fatal(err)
				}
				if _, err := io.ReadFull(c, answer); err != nil || string(answer) != accepted {
					b.Fatalf("got %q, %v", answer, err)
				}
			}
		})
	}
}

func acceptDeliveries(ln net.Listener, size int) {
	c, err := ln.Accept()
	if err != nil {
		return
	}
	defer c.Close()
	request, answer := make([]byte, size), []byte(accepted)
	for err == nil {
		if _, err = io.ReadFull(c, request); err == nil {
			_, err = c.Write(answer)
		}
	}
}
