package proxy

import (
	"errors"
	"io"
	"iter"

	"fedigate/internal/base/writehook"
)

// judgeOfWrite returns the Judge for a request that is no delivery, or nil if the request needs none.
// A safe method with a body counts as a write, because PieFed publishes the form in a HEAD request.
func (x *exchange) judgeOfWrite() writehook.Judge {
	s := x.server
	if s.intercept == nil || isSafeMethod(x.method) && x.body.length == 0 {
		return nil
	}
	return s.intercept(s.halted, &writehook.Request{Method: x.method, Target: x.target, Header: &x.header, Client: x.clientAddr()})
}

// handleWrite shows the body to a Judge, and then forwards the request or sends the Judge's answer.
func (x *exchange) handleWrite(judge writehook.Judge) {
	s := x.server
	buf := s.buffers.Get().(*buffer)
	defer s.buffers.Put(buf)
	buffered := bufferedBody{bytes: buf[:0], memory: &s.writeMemory}
	defer buffered.release()

	// A user on a slow line gets as much time as for any other upload.
	x.client.isUploading, x.client.uploadWaitLeft = true, s.limits.stall
	err := buffered.readFrom(&x.body, s.maxBody)
	x.client.isUploading = false
	if err != nil && !errors.Is(err, errNoMemory) { // without memory, the rest is judged while it streams
		x.refuseBody(err)
		return
	}

	x.judging = startJudging(judge)
	defer x.judging.stop()
	if answer := x.judging.feed(buffered.bytes, x.body.done.Load()); answer != nil {
		x.replyForJudge(answer)
		return
	}

	_ = x.forward(buffered.bytes) // forward has answered and logged any failure
	if forwarded := x.judging.outcome.Forwarded; forwarded != nil {
		forwarded(x.status)
	}
}

func (x *exchange) replyForJudge(a *writehook.Answer) {
	x.scratch = appendOwnHead(x.scratch[:0], a.Status, "", 0, len(a.Body))
	_, _ = x.out.Write(x.scratch) // out keeps its error for finish
	_ = a.Header.Write(x.out)
	x.scratch = x.scratch[:0]
	x.sendOwn(a.Status, a.Body)
}

// A refusedWrite ends the streaming of a body that the Judge has refused.
type refusedWrite struct{ answer *writehook.Answer }

func (refusedWrite) Error() string { return "the write was refused" }

var errBodyAbandoned = errors.New("the rest of the body will not come")

// A judging runs a Judge as a coroutine, so that it can be fed a body piece by piece.
type judging struct {
	resume func() (struct{}, bool)
	stop   func()
	// waitForPiece hands control back to feed. It reports false if no more will be fed.
	waitForPiece func(struct{}) bool

	piece   []byte
	isLast  bool
	outcome writehook.Outcome
}

func startJudging(judge writehook.Judge) *judging {
	j := &judging{}
	j.resume, j.stop = iter.Pull(func(yield func(struct{}) bool) {
		j.waitForPiece = yield
		j.outcome = judge(j)
	})
	return j
}

// feed returns once the Judge has decided or wants another piece. It returns the Judge's answer, if there is one.
func (j *judging) feed(piece []byte, isLast bool) *writehook.Answer {
	j.piece, j.isLast = piece, isLast
	j.resume()
	return j.outcome.Answer
}

// Read is the Judge's side of feed.
func (j *judging) Read(p []byte) (int, error) {
	for len(j.piece) == 0 {
		if j.isLast {
			return 0, io.EOF
		}
		if !j.waitForPiece(struct{}{}) {
			return 0, errBodyAbandoned
		}
	}
	n := copy(p, j.piece)
	j.piece = j.piece[n:]
	return n, nil
}
