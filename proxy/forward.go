package proxy

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// forward passes the request on and relays the answer. buffered is the part of the body that has been
// read already. If the upstream fails, forward answers in its place and returns the cause.
func (x *exchange) forward(buffered []byte) error {
	s := x.server
	err := x.roundTrip(buffered)
	if err == nil {
		return nil
	}

	if x.status != 0 {
		x.closing = true // the answer broke off
	}
	if failure, ok := errors.AsType[senderError](err); ok {
		if x.status == 0 {
			x.refuseBody(failure.error)
		}
		return nil
	}
	if x.status == 0 {
		x.refuse(statusOfFailure(err))
	}
	if errors.Is(err, errClientGone) || x.clientLeft.Load() {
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

// roundTrip sends the request to the upstream and relays the answer.
//
// It uses a pooled connection only for a request that is safe to send twice, because the upstream may
// be closing that connection at this very moment. A delivery is safe to send twice: senders repeat it
// after a 502 anyway, and servers recognise an activity by its id.
//
// Every other request gets a connection of its own and "Connection: close". If the upstream leaves an
// uninspected body unread, it then cannot parse that body as the next request.
func (x *exchange) roundTrip(buffered []byte) error {
	s := x.server
	isPlainRead := isSafeMethod(x.method) && x.body.length == 0
	isSmallDelivery := x.isDelivery && x.body.done.Load() && !x.request.TooLarge && len(buffered) <= pooledBodySize
	repeatable := isPlainRead || isSmallDelivery
	pooled := repeatable && x.hasHost() && !x.isWebSocket

	x.toUpstream = x.appendRequestHead(x.toUpstream[:0], pooled)
	if repeatable {
		x.toUpstream = x.body.appendFramed(x.toUpstream, buffered, true)
	}
	plan := sendPlan{pooled: pooled, streamed: !repeatable && x.body.length != 0, buffered: buffered}
	if x.isDelivery {
		plan.deadline = time.Now().Add(s.upstreamTimeout)
	}

	if pooled {
		if up := s.upstream.takeIdle(); up != nil {
			err := x.sendOn(up, plan)
			// Any other failure means that the upstream closed the idle connection. Try a new one.
			if err == nil || up.answerStarted || isTimeout(err) {
				return err
			}
		}
	}
	up, err := s.upstream.dial(s.halted, plan.deadline)
	if err != nil {
		return err
	}
	return x.sendOn(up, plan)
}

// A sendPlan says how a request goes to the upstream.
type sendPlan struct {
	pooled   bool
	streamed bool      // a pump sends the body after the head
	buffered []byte    // the start of the body, which has been read already
	deadline time.Time // zero unless the request is a delivery
}

// sendOn sends the request on one connection and relays the answer. It then pools the connection,
// closes it or hands it to a tunnel.
func (x *exchange) sendOn(up *upstreamConn, plan sendPlan) error {
	_ = up.SetDeadline(plan.deadline)
	if _, err := up.Write(x.toUpstream); err != nil {
		_ = up.Close()
		return err
	}
	var p *pump
	if plan.streamed || !x.isDelivery {
		p = x.startPump(up, plan)
	}

	up.clientOut = x.out
	err := x.relayAnswer(up)
	upgraded := err == nil && x.status == http.StatusSwitchingProtocols
	endedCleanly := err == nil && x.answer.keepAlive && up.in.Buffered() == 0
	reusable := endedCleanly && plan.pooled && x.server.draining.Err() == nil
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
		x.server.upstream.putIdle(up)
	}
	return err
}

func (x *exchange) hasHost() bool { return x.header.singleValue(fieldHost) != "" }

// appendRequestHead renders the head for the upstream from the lines received.
func (x *exchange) appendRequestHead(b []byte, pooled bool) []byte {
	b = appendStrings(b, x.method, " ", x.target)
	if x.hasHost() {
		b = append(b, " HTTP/1.1\r\n"...)
	} else {
		b = append(b, " HTTP/1.0\r\n"...) // 1.1 demands a Host
	}

	for i, f := range x.header.fields {
		if x.forwardsField(f, x.header.values[i]) {
			b = append(b, f.line...)
		}
	}
	if c := x.client; !c.trusted && c.peer.IsValid() {
		b = appendStrings(b, "X-Forwarded-For: ", c.peer.String(), "\r\n")
	}
	switch {
	case x.isWebSocket && !sameToken(x.header.singleValue(fieldConnection), "upgrade"):
		b = append(b, "Connection: Upgrade\r\n"...)
	case !x.isWebSocket && !pooled:
		b = append(b, connectionClose...)
	}
	return append(b, "\r\n"...)
}

// forwardsField reports whether a field of the request goes on to the upstream.
func (x *exchange) forwardsField(f field, value string) bool {
	switch f.kind {
	case fieldHost, fieldContentLength, fieldTransferEncoding:
		return true
	case fieldConnection:
		return x.isWebSocket && sameToken(x.header.singleValue(fieldConnection), "upgrade")
	case fieldUpgrade:
		return x.isWebSocket
	case fieldTE:
		return x.isHTTP11 && sameToken(value, "trailers")
	case fieldKeepAlive:
		return false
	default:
	}

	if s := x.server; !x.client.trusted && isForwardingHeader(f.name) {
		s.warn(&s.warnUntrusted, "ignoring a forwarding header; if this peer is your front proxy, add it to the trusted proxies",
			slog.String("header", f.name), slog.Any("peer", x.client.peer))
		return false
	}
	// Connection may name further fields to drop. That is ignored for a judged request, where the upstream
	// must see the same fields as the Gate, and for the fields that give the client's address.
	return x.isDelivery || x.judging != nil || !x.header.hasConnectionOption(f.name) || isForwardingHeader(f.name)
}
