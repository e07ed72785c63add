package proxy

import (
	"errors"
	"io"
	"sync/atomic"
)

type buffer [smallBody]byte

// A requestBody is fasthttp's body stream, which reports a body that breaks off
// as if it were whole, made strict.
type requestBody struct {
	stream io.Reader
	length bodyLength // a count or chunked
	read   bodyLength
	done   atomic.Bool // the connection stands at the start of the next request
}

func (b *requestBody) open(stream io.Reader, length bodyLength) {
	if length == undeclared {
		length = 0
	}
	b.stream, b.length = stream, length
	b.done.Store(length == 0)
}

func (b *requestBody) Read(p []byte) (int, error) {
	if b.done.Load() {
		return 0, io.EOF
	}
	n, err := b.stream.Read(p)
	b.read += bodyLength(n)
	ended := errors.Is(err, io.EOF)
	switch {
	case b.read == b.length, ended && b.length == chunked:
		b.done.Store(true)
		return n, io.EOF
	case ended:
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

var errNoMemory = errors.New("the memory for large deliveries is used up")

// A heldBody is a delivery's body in memory. It grows only as bytes arrive, so
// that declaring a large body takes nothing from other senders.
type heldBody struct {
	bytes   []byte
	memory  *quota
	charged int
}

// fill reads all of body, or stops with more than limit bytes.
func (h *heldBody) fill(body *requestBody, limit int) error {
	most := limit + 1
	if body.length != chunked {
		most = int(body.length)
	}
	for !body.done.Load() && len(h.bytes) <= limit {
		if len(h.bytes) == cap(h.bytes) && !h.grow(min(2*cap(h.bytes), most)) {
			return errNoMemory
		}
		n, err := body.Read(h.bytes[len(h.bytes):cap(h.bytes)])
		h.bytes = h.bytes[:len(h.bytes)+n]
		if err != nil && !body.done.Load() {
			return err
		}
	}
	return nil
}

func (h *heldBody) grow(size int) bool {
	if !h.memory.take(size - h.charged) {
		return false
	}
	h.charged = size
	h.bytes = append(make([]byte, 0, size), h.bytes...)
	return true
}

func (h *heldBody) release() {
	if h.charged > 0 {
		h.memory.give(h.charged)
	}
	h.bytes, h.charged = nil, 0
}
