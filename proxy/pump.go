package proxy

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"time"
)

// A pump serves the client's side while the answer is awaited and relayed: it
// streams the body, since an upstream may answer before it has read all, and
// then watches for the client to leave.
type pump struct {
	x       *exchange
	up      *upstreamConn
	done    chan struct{}
	failure chan error
}

// A senderError is a failure to read the request's body.
type senderError struct{ error }

func (x *exchange) startPump(up *upstreamConn, t trip) *pump {
	p := &pump{x: x, up: up, done: make(chan struct{}), failure: make(chan error, 1)}
	if t.streamed {
		_ = up.SetDeadline(time.Time{}) // a delivery's wait starts when it is sent
	}
	go p.run(t)
	return p
}

func (p *pump) run(t trip) {
	defer close(p.done)
	x := p.x
	var err error
	if t.streamed {
		err = p.sendBody(t.held)
	}
	_, senderFailed := errors.AsType[senderError](err)
	switch {
	case senderFailed:
		// The upstream must not take a part for the whole.
		p.failure <- err
		_ = p.up.Close()
	case isTimeout(err):
		_ = p.up.SetReadDeadline(time.Now())
	case x.delivery:
		// A delivery is seen through even if its sender leaves.
		_ = p.up.SetReadDeadline(time.Now().Add(x.server.timeout))
	case err == nil && x.client.watch():
		// It may only have closed its sending side, and still be reading.
		x.left.Store(true)
		_ = p.up.SetReadDeadline(time.Now().Add(x.server.limits.leave))
	}
}

func (p *pump) sendBody(held []byte) error {
	x, s := p.x, p.x.server
	buf := s.buffers.Get().(*buffer)
	defer s.buffers.Put(buf)
	x.client.paced, x.client.patience = true, s.limits.stall
	defer func() { x.client.paced = false }()

	body := io.MultiReader(bytes.NewReader(held), &x.body)
	for last := false; !last; {
		n, err := body.Read(buf[:])
		last = errors.Is(err, io.EOF)
		if err != nil && !last {
			return senderError{err}
		}
		piece := buf[:n]
		if x.body.length == chunked {
			x.toUpstream = x.body.appendFramed(x.toUpstream[:0], piece, last)
			piece = x.toUpstream
		}
		if len(piece) == 0 {
			continue
		}
		if x.delivery {
			_ = p.up.SetWriteDeadline(time.Now().Add(s.timeout))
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

// appendFramed appends a piece of the body in the framing that its head
// declares. Chunks are cut afresh and trailers dropped, so the upstream cannot
// find another end to the body than we did, nor fields that the Gate never saw.
func (b *requestBody) appendFramed(dst, piece []byte, last bool) []byte {
	if b.length != chunked {
		return append(dst, piece...)
	}
	if len(piece) > 0 {
		dst = append(strconv.AppendInt(dst, int64(len(piece)), 16), "\r\n"...)
		dst = append(append(dst, piece...), "\r\n"...)
	}
	if last {
		dst = append(dst, "0\r\n\r\n"...)
	}
	return dst
}
