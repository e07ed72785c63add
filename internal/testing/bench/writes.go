package main

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/valyala/fasthttp"
)

// measureWrites measures what intercept.enabled adds to local users' requests. It sends the same
// requests through a gate with that setting and through one without it, in turns.
func (h *harness) measureWrites() ([]row, error) {
	const turn, interval = 500, 2 * time.Millisecond
	const writeLimit, readLimit = 5 * time.Millisecond, 50 * time.Microsecond
	policy := h.smallPolicy()
	plain, err := h.startGate(policy)
	if err != nil {
		return nil, err
	}
	policy.rules += "\n[intercept]\nenabled = true\n"
	intercepting, err := h.startGate(policy)
	if err != nil {
		return nil, err
	}

	count := max(h.deliveries/10, 10)
	var reads, writes []delivery
	for n := range count {
		reads = append(reads, userRequest("GET /api/v1/timelines/home", ""))
		text := fmt.Sprintf("Day %d in the garden, @friend@other.example: the beans are up. https://garden.example/%[1]d #beans", n)
		writes = append(writes, userRequest("POST /api/v1/statuses", fmt.Sprintf(`{"status":%q,"visibility":"public"}`, text)))
	}
	if err := h.send(intercepting, writes[:1], forwarded); err != nil { // so that the caller is cached
		return nil, err
	}

	compare := func(label string, all []delivery, percent int, limit time.Duration) (row, error) {
		took := map[*process][]time.Duration{}
		for share := range slices.Chunk(all, turn) {
			for _, p := range []*process{plain, intercepting} {
				more, err := h.sendPaced(p, share, interval)
				if err != nil {
					return row{}, err
				}
				took[p] = append(took[p], more...)
			}
		}
		with, without := percentile(took[intercepting], percent), percentile(took[plain], percent)
		return row{
			label:  fmt.Sprintf("Latency that `intercept` adds to %s, p%d", label, percent),
			result: duration(max(with-without, 0)), ratio: duration(with) + " against " + duration(without),
			target: "< " + duration(limit), met: with-without < limit,
		}, nil
	}
	readRow, err := compare("a reading request", reads, 50, readLimit)
	if err != nil {
		return nil, err
	}
	writeRow, err := compare("a post by a known caller", writes, 99, writeLimit)
	if err != nil {
		return nil, err
	}

	metrics, err := intercepting.metrics()
	judged := int(metrics[`fedigate_intercepted_total{result="forward"}`])
	if err == nil && judged != count+1 {
		err = fmt.Errorf("the gate judged %d posts, not %d", judged, count+1)
	}
	return []row{readRow, writeRow}, err
}

// userRequest returns a request of a local user's app. line is its method and its path.
func userRequest(line, body string) delivery {
	wire := fmt.Appendf(nil, "%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer token\r\n", line, ownDomain)
	if body != "" {
		wire = fmt.Appendf(wire, "Content-Type: application/json\r\nContent-Length: %d\r\n", len(body))
	}
	return delivery{wire: append(wire, "\r\n"+body...), size: len(body), sum: crc32.ChecksumIEEE([]byte(body))}
}

// serveGateQuestion answers the gate's questions about the upstream and its users, as Mastodon would.
// It reports whether the request was one of those.
func serveGateQuestion(ctx *fasthttp.RequestCtx) bool {
	if !ctx.IsGet() {
		return false
	}
	switch {
	case bytes.Equal(ctx.Path(), []byte("/.well-known/nodeinfo")):
		const link = `{"rel":"http://nodeinfo.diaspora.software/ns/schema/2.0","href":"https://` + ownDomain + `/nodeinfo/2.0"}`
		ctx.SuccessString("application/json", `{"links":[`+link+`]}`)
	case bytes.Equal(ctx.Path(), []byte("/nodeinfo/2.0")):
		ctx.SuccessString("application/json", `{"version":"2.0","software":{"name":"mastodon","version":"4.7.0"}}`)
	case bytes.Equal(ctx.Path(), []byte("/api/v1/accounts/verify_credentials")):
		ctx.SuccessString("application/json", `{"username":"user","uri":"https://`+ownDomain+`/users/user"}`)
	default:
		return false
	}
	return true
}
