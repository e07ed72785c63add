// Package proxy stands between a front proxy and a fediverse server. It shows each ActivityPub
// delivery to a Gate, and passes all other traffic through without buffering it.
//
// fasthttp accepts the client connections and finds where each request ends. Its writers reorder,
// merge and add header fields, which breaks signatures. So this package writes both the request to the
// upstream and the answer to the client itself, from the lines as they were received. It changes only
// hop-by-hop fields (RFC 9110 §7.6.1) and an untrusted peer's claims about the client's address.
//
// Start reading at Server.handle in exchange.go, which takes one request. It leads to delivery.go,
// which asks the Gate, to intercept.go, which has local users' writes judged, and to forward.go, which
// talks to the upstream.
package proxy

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"fedigate/internal/base/writehook"
)

// Options configures a Server. Upstream and Gate are required.
type Options struct {
	// Upstream is "http://host:port", "https://host:port" or "unix:/path".
	Upstream string
	Gate     Gate
	// TrustedProxies may state the client's address in X-Forwarded-For. Peers
	// on a Unix socket always may.
	TrustedProxies []netip.Prefix
	// MaxBody is the largest delivery that is read for the Gate, in bytes. The
	// default is 1 MiB.
	MaxBody int
	// UpstreamTimeout bounds the wait for the answer to a delivery, which then
	// gets 504. Other traffic has no such limit. The default is 30 seconds.
	UpstreamTimeout time.Duration
	// Intercept, if set, may judge the other requests that could change something. Only the
	// fedigate binary can supply one.
	Intercept writehook.Interceptor
	// Log defaults to slog.Default.
	Log *slog.Logger
}

// A Gate judges deliveries. Its methods are called concurrently.
type Gate interface {
	// Admit judges one delivery: a request to an inbox by any method but GET,
	// HEAD and OPTIONS. The Request is valid only during the call, but its
	// strings are safe to keep. ctx ends when Shutdown stops waiting.
	Admit(ctx context.Context, r *Request) Answer
	// Document lets the gate answer a GET or HEAD request itself. It is called for every such request,
	// with the raw target.
	Document(method, target string) (contentType string, body []byte, ok bool)
	// Answered reports how a delivery ended. status is what the sender got.
	// forwarded says that the upstream was tried. err is set when the upstream
	// or Admit failed. A delivery that breaks off within its body is reported
	// too, though Admit never saw it.
	Answered(status int, forwarded bool, err error)
}

// A Request is a delivery as it was sent.
type Request struct {
	Method string
	// Target is the raw request target, with its query.
	Target string
	// Host is the value of the Host field.
	Host   string
	Header Header
	// Body must not be changed: it is what the upstream receives.
	Body []byte
	// TooLarge says that the body exceeds MaxBody. Body is then nil, but the
	// upstream still receives all of it if the Answer is to forward.
	TooLarge bool
	// Client is the nearest address that is not a trusted proxy. It is the
	// zero Addr when a peer on a Unix socket names none.
	Client netip.Addr
}

// Header gives the fields of a request, including Host, Content-Length and
// Content-Type.
type Header interface {
	// Values returns the value of each field with that name, in the order sent. The name's case does
	// not matter. The slice must not be changed or kept.
	Values(name string) []string
}

// An Answer is a Gate's verdict. The zero Answer forwards the delivery.
type Answer struct {
	// Status, if not zero, is sent to the client, and the delivery is not forwarded. A redirect, 410,
	// 418 and 501 are sent as 503, because senders take them to mean that a server is gone.
	Status int
	// RetryAfter is sent if positive, rounded up to seconds.
	RetryAfter time.Duration
	// Text is the plain-text body.
	Text string
}
