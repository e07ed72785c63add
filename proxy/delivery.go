package proxy

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
)

// deliver answers a delivery and tells the Gate how it ended.
func (x *exchange) deliver() {
	s := x.server
	buf := s.buffers.Get().(*buffer)
	defer s.buffers.Put(buf)
	held := heldBody{bytes: buf[:0], memory: &s.bodyMemory}
	defer held.release()

	forwarded, err := x.judge(&held)
	s.gate.Answered(x.status, forwarded, err)
}

func (x *exchange) judge(held *heldBody) (forwarded bool, err error) {
	s := x.server
	tooLarge := x.body.length > bodyLength(s.maxBody)
	if !tooLarge {
		if err := held.fill(&x.body, s.maxBody); err != nil {
			held.release()
			x.refuseBody(err)
			return false, nil
		}
		tooLarge = len(held.bytes) > s.maxBody
	}

	x.request = Request{
		Method: x.method, Target: x.target, Host: x.header.only(fieldHost),
		Header: &x.header, TooLarge: tooLarge, Client: x.client.peer,
	}
	if !tooLarge {
		x.request.Body = held.bytes[:len(held.bytes):len(held.bytes)]
	}
	if x.client.trusted {
		x.request.Client = s.trusted.client(x.client.peer, x.header.Values("X-Forwarded-For"))
	}

	answer, err := s.admit(&x.request)
	switch {
	case err != nil:
		x.refuse(http.StatusServiceUnavailable)
		return false, err
	case answer.Status != 0:
		x.reply(answer.Status, plainText, answer.RetryAfter, []byte(answer.Text))
		return false, nil
	}
	return true, x.forward(held.bytes)
}

// refuseBody answers a request whose body could not be read.
func (x *exchange) refuseBody(err error) {
	s := x.server
	if errors.Is(err, errNoMemory) {
		s.warn(&s.warnMemory, "too many large deliveries at once; answering 503", slog.Int64("limit_bytes", s.limits.bodyMemory))
		x.refuse(http.StatusServiceUnavailable)
		return
	}
	x.refuse(x.client.statusOfUnreadable())
}

func (s *Server) admit(r *Request) (answer Answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = s.panicked(cause)
		}
	}()
	answer = s.gate.Admit(s.halted, r)
	if answer.Status != 0 && !mayOriginate(answer.Status) {
		err = fmt.Errorf("the gate may not answer with status %d", answer.Status)
		s.log.Error("a request failed", "error", err)
	}
	return answer, err
}

// mayOriginate keeps out the statuses that do lasting harm: Misskey and PieFed
// mark a server dead on 410 or 418, Mastodon gives up on 501, and Lemmy retries
// a redirect without end.
func mayOriginate(status int) bool {
	switch status {
	case http.StatusGone, http.StatusTeapot, http.StatusNotImplemented:
		return false
	}
	class := status / 100
	return class == 2 || class == 4 || class == 5
}
