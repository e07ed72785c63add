package proxy

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"time"
)

// A pump is a goroutine that reads from the client while the handler waits for the answer and relays
// it. It first streams the request's body, because an upstream may answer before it has read all of
// it. It then watches for the client to leave.
type pump struct {
	x       *exchange
	up      *upstreamConn
	done    chan struct{}
	failure chan error
}

// A senderError is a failure to read the request's body.
type senderError struct{ error }

func (x *exchange) startPump(up *upstreamConn, plan sendPlan) *pump {
	p := &pump{x: x, up: up, done: make(chan struct{}), failure: make(chan error, 1)}
	if plan.streamed {
		_ = up.SetDeadline(time.Time{}) // the wait for a delivery's answer starts when its body has been sent
	}
	go p.run(plan)
	return p
}

func (p *pump) run(plan sendPlan) {
	defer close(p.done)
	x := p.x
	var err error
	if plan.streamed {
		err = p.sendBody(plan.buffered)
	}
	_, senderFailed := errors.AsType[senderError](err)
	switch {
	case senderFailed:
		// Close the connection, or the upstream might take part of the body for all of it.
		p.failure <- err
		_ = p.up.Close()
	case isTimeout(err):
		_ = p.up.SetReadDeadline(time.Now())
	case x.isDelivery:
		// Wait for the answer to a delivery even if its sender leaves.
		_ = p.up.SetReadDeadline(time.Now().Add(x.server.upstreamTimeout))
	case err == nil && x.client.waitForClose():
		// The client may only have closed its sending side, and still be reading.
		x.clientLeft.Store(true)
		_ = p.up.SetReadDeadline(time.Now().Add(x.server.limits.halfClosed))
	}
}

// sendBody streams the body to the upstream, starting with the part that is already buffered.
func (p *pump) sendBody(buffered []byte) error {
	x, s := p.x, p.x.server
	buf := s.buffers.Get().(*buffer)
	defer s.buffers.Put(buf)
	x.client.isUploading = true
	x.client.uploadWaitLeft = s.limits.stall
	defer func() { x.client.isUploading = false }()

	body := io.MultiReader(bytes.NewReader(buffered), &x.body)
	alreadyJudged := len(buffered)
	for last := false; !last; {
		n, err := body.Read(buf[:])
		last = errors.Is(err, io.EOF)
		if err != nil && !last {
			return senderError{err}
		}
		piece := buf[:n]
		// The Judge has had the buffered part already. It gets each further piece before the upstream does.
		if x.judging != nil && alreadyJudged <= 0 {
			if answer := x.judging.feed(piece, last); answer != nil {
				return senderError{refusedWrite{answer}}
			}
		}
		alreadyJudged -= n

		if x.body.length == chunked {
			x.toUpstream = x.body.appendFramed(x.toUpstream[:0], piece, last)
			piece = x.toUpstream
		}
		if len(piece) == 0 {
			continue
		}
		if x.isDelivery {
			_ = p.up.SetWriteDeadline(time.Now().Add(s.upstreamTimeout))
		}
		if _, err := p.up.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

// stop ends the pump. It returns the senderError that had ended it before, if any.
func (p *pump) stop() (failure error) {
	select {
	case failure = <-p.failure:
	default:
	}
	p.x.client.interrupt(p.done)
	return failure
}

// appendFramed appends a piece of the body, as a chunk if the request is chunked. We write new chunks
// and drop the trailers. The upstream therefore finds the body's end where we did, and gets no fields
// that the Gate never saw.
func (b *requestBody) appendFramed(dst, piece []byte, last bool) []byte {
	if b.length != chunked {
		return append(dst, piece...)
	}
	if len(piece) > 0 {
		dst = strconv.AppendInt(dst, int64(len(piece)), 16)
		dst = append(dst, "\r\n"...)
		dst = append(dst, piece...)
		dst = append(dst, "\r\n"...)
	}
	if last {
		dst = append(dst, "0\r\n\r\n"...)
	}
	return dst
}
