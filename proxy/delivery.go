package proxy

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
)

// handleDelivery answers a delivery and tells the Gate how it ended.
func (x *exchange) handleDelivery() {
	s := x.server
	buf := s.buffers.Get().(*buffer)
	defer s.buffers.Put(buf)
	buffered := bufferedBody{bytes: buf[:0], memory: &s.bodyMemory}
	defer buffered.release()

	forwarded, err := x.admitAndForward(&buffered)
	s.gate.Answered(x.status, forwarded, err)
}

// admitAndForward reads the body and asks the Gate. It then forwards the delivery or sends the Gate's
// answer.
func (x *exchange) admitAndForward(buffered *bufferedBody) (forwarded bool, err error) {
	s := x.server
	tooLarge := x.body.length > bodyLength(s.maxBody)
	if !tooLarge {
		if err := buffered.readFrom(&x.body, s.maxBody); err != nil {
			buffered.release()
			x.refuseBody(err)
			return false, nil
		}
		tooLarge = len(buffered.bytes) > s.maxBody
	}

	x.request = Request{
		Method:   x.method,
		Target:   x.target,
		Host:     x.header.singleValue(fieldHost),
		Header:   &x.header,
		TooLarge: tooLarge,
		Client:   x.clientAddr(),
	}
	if !tooLarge {
		x.request.Body = slices.Clip(buffered.bytes)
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
	return true, x.forward(buffered.bytes)
}

// refuseBody answers a request whose body could not be read, or was refused while it streamed.
func (x *exchange) refuseBody(err error) {
	s := x.server
	if refused, ok := errors.AsType[refusedWrite](err); ok {
		x.replyForJudge(refused.answer)
		return
	}
	if errors.Is(err, errNoMemory) {
		s.warn(&s.warnMemory, "too many large deliveries at once; answering 503", slog.Int64("limit_bytes", s.limits.bodyMemory))
		x.refuse(http.StatusServiceUnavailable)
		return
	}
	x.refuse(x.client.statusOfUnreadable())
}

// admit calls the Gate. A panic, or a status that we must not send, becomes an error.
func (s *Server) admit(r *Request) (answer Answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = s.logPanic(cause)
		}
	}()
	answer = s.gate.Admit(s.halted, r)
	if answer.Status != 0 && !isSafeOwnStatus(answer.Status) {
		err = fmt.Errorf("the gate may not answer with status %d", answer.Status)
		s.log.Error("a request failed", "error", err)
	}
	return answer, err
}

// isSafeOwnStatus reports whether the gate may answer with a status. Some do lasting harm: Misskey and
// PieFed mark a server dead on 410 or 418, Mastodon gives up on 501, and Lemmy retries a redirect
// without end.
func isSafeOwnStatus(status int) bool {
	switch status {
	case http.StatusGone, http.StatusTeapot, http.StatusNotImplemented:
		return false
	}
	class := status / 100
	return class == 2 || class == 4 || class == 5
}
