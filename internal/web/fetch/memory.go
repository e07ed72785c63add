package fetch

import (
	"fmt"
	"io"

	"golang.org/x/sync/semaphore"
)

// The limiter allows hundreds of requests at once, and a hostile server can answer each
// with megabytes. So large documents share a fixed amount of memory while they are read.
const (
	// smallDocumentBytes is the part of each answer that needs no share. Real actors and
	// posts are smaller, so a flood of large answers cannot keep them out.
	smallDocumentBytes = 128 << 10
	// sharedDocumentBytes is the most that all answers together may hold beyond that.
	sharedDocumentBytes = 16 << 20
	// maxDocumentBytes is the largest Request.MaxBytes of a document. The callers that
	// download images and lists allow more, and limit the number of downloads themselves.
	maxDocumentBytes = 2 << 20
)

var errNoMemory = fmt.Errorf("%w for large answers", ErrBusy)

// reservation is one call's part of the shared memory.
type reservation struct {
	shared *semaphore.Weighted
	bytes  int64
}

// growTo makes the reservation cover a document of that size, or reports that there is no
// room. It never waits: downloads that each waited for the others' memory would all stall.
func (r *reservation) growTo(documentBytes int64) bool {
	missing := documentBytes - smallDocumentBytes - r.bytes
	if missing <= 0 {
		return true
	}
	if !r.shared.TryAcquire(missing) {
		return false
	}
	r.bytes += missing
	return true
}

func (r *reservation) release() {
	if r.bytes > 0 {
		r.shared.Release(r.bytes)
		r.bytes = 0
	}
}

// reservingReader reserves memory for the bytes that arrive. It ignores Content-Length,
// since a server could announce a large answer for free and never send it.
type reservingReader struct {
	body   io.Reader
	memory *reservation
	read   int64
}

func (r *reservingReader) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	r.read += int64(n)
	if !r.memory.growTo(r.read) {
		return 0, errNoMemory
	}
	return n, err
}
