package proxy

import (
	"errors"
	"io"
	"sync/atomic"
)

// A buffer is pooled memory for a request's body.
type buffer [pooledBodySize]byte

// A requestBody reads the body of a request. It wraps fasthttp's stream, which reports a body that
// breaks off as if it were whole, and returns io.ErrUnexpectedEOF in that case.
type requestBody struct {
	stream io.Reader
	length bodyLength // a number of bytes, or chunked
	read   bodyLength
	done   atomic.Bool // the whole body is read, so the next byte belongs to the next request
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

// A bufferedBody is a delivery's body in memory. It grows only as bytes arrive, so a sender that
// merely declares a large body takes no memory from other senders.
type bufferedBody struct {
	bytes    []byte
	memory   *quota
	reserved int // bytes acquired from memory
}

// readFrom reads all of body, but stops as soon as it has more than limit bytes.
func (b *bufferedBody) readFrom(body *requestBody, limit int) error {
	maxSize := limit + 1
	if body.length != chunked {
		maxSize = int(body.length)
	}
	for !body.done.Load() && len(b.bytes) <= limit {
		isFull := len(b.bytes) == cap(b.bytes)
		if isFull && !b.grow(min(2*cap(b.bytes), maxSize)) {
			return errNoMemory
		}
		n, err := body.Read(b.bytes[len(b.bytes):cap(b.bytes)])
		b.bytes = b.bytes[:len(b.bytes)+n]
		if err != nil && !body.done.Load() {
			return err
		}
	}
	return nil
}

// grow moves the body to a buffer of size bytes. It reports false if the shared memory is used up.
func (b *bufferedBody) grow(size int) bool {
	if !b.memory.tryAcquire(size - b.reserved) {
		return false
	}
	b.reserved = size
	b.bytes = append(make([]byte, 0, size), b.bytes...)
	return true
}

func (b *bufferedBody) release() {
	if b.reserved > 0 {
		b.memory.release(b.reserved)
	}
	b.bytes, b.reserved = nil, 0
}
