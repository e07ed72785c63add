package proxy

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// forward passes the request on and relays the answer; held is what has been
// read of the body. If the upstream fails, forward answers in its place and
// returns why.
func (x *exchange) forward(held []byte) error {
	s := x.server
	err := x.roundTrip(held)
	if err == nil {
		return nil
	}
	if x.status != 0 {
		x.closing = true // the answer broke off
	}
	if failure, ok := errors.AsType[senderError](err); ok {
		if x.status == 0 {
			x.refuseBody(failure)
		}
		return nil
	}
	if x.status == 0 {
		x.refuse(statusOfFailure(err))
	}
	if errors.Is(err, errClientGone) || x.left.Load() {
		x.closing = true
		return nil
	}
	if s.draining.Err() == nil {
		s.warn(&s.warnUpstream, "the upstream failed", slog.String("upstream", s.upstream.address), slog.Any("error", err))
	}
	return fmt.Errorf("upstream: %w", err)
}

func statusOfFailure(err error) int {
	if isTimeout(err) {
		return http.StatusGatewayTimeout
	}
	return http.StatusBadGateway
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

// roundTrip uses a pooled connection only for a request that can be sent again,
// because the upstream may be closing that connection at this very moment. A
// delivery can be: senders repeat it after a 502 anyway, and servers know an
// activity by its id.
//
// Every other request gets a connection of its own and "Connection: close". An
// upstream that leaves an uninspected body unread therefore never goes on to
// parse it as the next request.
func (x *exchange) roundTrip(held []byte) error {
	s := x.server
	repeatable := isSafe(x.method) && x.body.length == 0 ||
		x.delivery && x.body.done.Load() && !x.request.TooLarge && len(held) <= smallBody
	pooled := repeatable && x.hasHost() && !x.websocket

	x.toUpstream = x.appendRequestHead(x.toUpstream[:0], pooled)
	if repeatable {
		x.toUpstream = x.body.appendFramed(x.toUpstream, held, true)
	}
	trip := trip{pooled: pooled, streamed: !repeatable && x.body.length != 0, held: held}
	if x.delivery {
		trip.deadline = time.Now().Add(s.timeout)
	}
	if pooled {
		if up := s.upstream.take(); up != nil {
			err := x.travel(up, trip)
			if err == nil || up.heard || isTimeout(err) {
				return err
			}
		}
	}
	up, err := s.upstream.dial(s.halted, trip.deadline)
	if err != nil {
		return err
	}
	return x.travel(up, trip)
}

// A trip says how a request goes to the upstream.
type trip struct {
	pooled   bool
	streamed bool      // the body follows the head, starting with held
	held     []byte    // see forward
	deadline time.Time // zero but for deliveries
}

// travel runs the request on one connection, which it then pools, closes or
// hands to a tunnel.
func (x *exchange) travel(up *upstreamConn, t trip) error {
	_ = up.SetDeadline(t.deadline)
	if _, err := up.Write(x.toUpstream); err != nil {
		_ = up.Close()
		return err
	}
	var p *pump
	if t.streamed || !x.delivery {
		p = x.startPump(up, t)
	}

	up.flush = x.out
	err := x.relayAnswer(up)
	upgraded := err == nil && x.status == http.StatusSwitchingProtocols
	reusable := err == nil && t.pooled && x.answer.keepAlive && up.in.Buffered() == 0 && x.server.draining.Err() == nil
	if !upgraded && !reusable {
		_ = up.Close() // also frees a pump that is blocked in writing
	}
	if p != nil {
		failure := p.stop()
		if failure != nil && err != nil {
			err = failure
		}
	}
	switch {
	case upgraded:
		x.tunnel(up)
	case reusable:
		x.server.upstream.keep(up)
	}
	return err
}

func (x *exchange) hasHost() bool { return x.header.only(fieldHost) != "" }

// appendRequestHead renders the head for the upstream from the lines received.
func (x *exchange) appendRequestHead(b []byte, pooled bool) []byte {
	b = append(append(append(b, x.method...), ' '), x.target...)
	if x.hasHost() {
		b = append(b, " HTTP/1.1\r\n"...)
	} else {
		b = append(b, " HTTP/1.0\r\n"...) // 1.1 demands a Host
	}
	for i, f := range x.header.fields {
		if x.passes(f, x.header.values[i]) {
			b = append(b, f.line...)
		}
	}
	if c := x.client; !c.trusted && c.peer.IsValid() {
		b = append(c.peer.AppendTo(append(b, "X-Forwarded-For: "...)), "\r\n"...)
	}
	switch {
	case x.websocket && !sameToken(x.header.only(fieldConnection), "upgrade"):
		b = append(b, "Connection: Upgrade\r\n"...)
	case !x.websocket && !pooled:
		b = append(b, connectionClose...)
	}
	return append(b, "\r\n"...)
}

// passes reports whether a field of the request goes on to the upstream.
func (x *exchange) passes(f field, value string) bool {
	switch f.kind {
	case fieldHost, fieldContentLength, fieldTransferEncoding:
		return true
	case fieldConnection:
		return x.websocket && sameToken(x.header.only(fieldConnection), "upgrade")
	case fieldUpgrade:
		return x.websocket
	case fieldTE:
		return x.http11 && sameToken(value, "trailers")
	case fieldKeepAlive:
		return false
	default:
	}
	if s := x.server; !x.client.trusted && needsTrust(f.name) {
		s.warn(&s.warnUntrusted, "ignoring a forwarding header; if this peer is your front proxy, add it to the trusted proxies",
			slog.String("header", f.name), slog.Any("peer", x.client.peer))
		return false
	}
	// Connection may name fields to be dropped, but not to make the upstream
	// see other fields than the Gate saw, nor to hide the client's address.
	return x.delivery || !x.header.hasOption(f.name) || needsTrust(f.name)
}
