// Package writehook is the contract by which the proxy shows local users' writing requests to the gate.
// It is a package of its own so that these types are not among package proxy's public names.
package writehook

import (
	"context"
	"io"
	"net/http"
	"net/netip"
)

// An Interceptor is asked about each request that could change something and is no delivery.
// It returns nil if the request needs no judging. It is called concurrently.
type Interceptor func(ctx context.Context, r *Request) Judge

// A Judge reads as much of the body as it needs, and decides.
//
// Nothing is sent to the upstream until the Judge returns, unless the body is too large to keep in memory.
// Then each piece is sent once the Judge has asked for the next. So the upstream never gets the piece after
// which the Judge refuses, and sees a request that broke off.
type Judge func(body io.Reader) Outcome

// Request is the head of a request. It is valid until the Judge returns.
type Request struct {
	// Target is the raw request target, with its query.
	Method, Target string
	Header         Header
	// Client is the nearest address that is not a trusted proxy.
	Client netip.Addr
}

// Header gives the values of each field with a name, whatever its case.
type Header interface {
	Values(name string) []string
}

// Outcome is a Judge's decision. The zero Outcome forwards the request.
type Outcome struct {
	// Answer, if set, is sent in place of the upstream's.
	Answer *Answer
	// Forwarded, if set, is called with the status that the client got for the forwarded request.
	Forwarded func(status int)
}

// Answer is an answer of the gate's own.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}
