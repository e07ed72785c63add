// Package api calls the JSON APIs of services that the admin has configured: the backend, Fediseer
// and classifiers. It limits the time and size of each call, keeps to the server's rate limits, and
// classifies failures by whether another try can help.
//
// Start with Client.Do and Failure. The rate limits are declared in limit.go and enforced in pacer.go.
package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/base/clip"
)

const (
	// maxAnswerBytes leaves room for Lemmy's list of every server that it knows.
	maxAnswerBytes = 32 << 20
	// timeout leaves room for a server that has to fetch an actor.
	timeout  = time.Minute
	maxPause = 24 * time.Hour
)

// Client calls one service. It is safe for concurrent use.
type Client struct {
	// Base is the URL that paths are added to, without a final slash.
	Base string
	// Host, if set, replaces Base's in the Host header.
	Host string
	// Header is sent with every request.
	Header    http.Header
	Transport http.RoundTripper
	Now       func() time.Time

	// pacer is nil unless the Client comes from Paced.
	pacer *pacer
}

// Request is one call.
type Request struct {
	Method, Path string
	Query        url.Values
	Header       http.Header
	// Body, if not nil, is sent as JSON.
	Body any
	// RawBody, if not nil, is sent as it is, in place of Body.
	RawBody []byte
	// MaxBytes, if not 0, is a lower limit than usual on the size of the answer.
	MaxBytes int
	// Into, if not nil, receives the JSON of a successful answer that has a body.
	Into any
	// Secrets are removed from the service's error messages, and so are the values of Header.
	Secrets []string
}

// Bearer returns the header that presents a token.
func Bearer(token string) http.Header { return http.Header{"Authorization": {"Bearer " + token}} }

// Do sends r, and returns the answer's header. Any error is a *Failure, classified by HTTP's
// conventions. A driver corrects the Kind where its service differs. Redirects are not followed, so
// that a token cannot be sent to another host.
func (c *Client) Do(ctx context.Context, r Request) (http.Header, error) {
	if c.pacer == nil {
		return c.send(ctx, r)
	}
	if failure := c.pacer.admit(ctx, r); failure != nil {
		failure.Request = r.name()
		return nil, failure
	}
	header, err := c.send(ctx, r)
	if header != nil {
		c.pacer.recordAnswer(r, header, AsFailure(err))
	}
	return header, err
}

func (r Request) name() string { return r.Method + " " + clip.Start(r.Path, 200) }

func (c *Client) send(ctx context.Context, r Request) (http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	failure := &Failure{Request: r.name()}
	req, err := c.request(ctx, r)
	if err != nil {
		return nil, failure.withCause(Refused, err)
	}

	resp, err := c.Transport.RoundTrip(req)
	if err != nil {
		return nil, failure.withCause(Down, err)
	}
	defer resp.Body.Close()
	maxBytes := cmp.Or(r.MaxBytes, maxAnswerBytes)
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(maxBytes)+1))
	failure.Status = resp.StatusCode
	switch {
	case err != nil:
		return nil, failure.withCause(Down, err)
	case len(body) > maxBytes:
		return nil, failure.withCause(Refused, fmt.Errorf("the answer is larger than %d bytes", maxBytes))
	case resp.StatusCode/100 != 2:
		failure.Kind, failure.RetryAfter = kindOfStatus(resp.StatusCode), c.retryAfter(resp)
		failure.Code, failure.Detail = readError(body, secretsOf(r))
		return resp.Header, failure
	case r.Into != nil && len(body) > 0:
		if err := json.Unmarshal(body, r.Into); err != nil {
			return resp.Header, failure.withCause(Flaky, fmt.Errorf("the answer is not the JSON expected: %w", err))
		}
	}
	return resp.Header, nil
}

// withCause completes f with its kind and the text of err.
func (f *Failure) withCause(t FailureKind, err error) *Failure {
	// Drop the URL from the error, because Lemmy 0.18 has its token in the query.
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		f.unsent = op.Op == "dial"
	}
	f.Kind, f.Detail = t, err.Error()
	return f
}

func (c *Client) request(ctx context.Context, r Request) (*http.Request, error) {
	var body io.Reader
	if r.RawBody != nil {
		body = bytes.NewReader(r.RawBody)
	} else if r.Body != nil {
		raw, err := json.Marshal(r.Body)
		if err != nil {
			return nil, err
		}
		body = bytes.NewReader(raw)
	}

	req, err := http.NewRequestWithContext(ctx, r.Method, c.Base+r.Path, body)
	if err != nil {
		return nil, err
	}

	req.URL.RawQuery = r.Query.Encode()
	req.Header.Set("Accept", "application/json")
	if r.Body != nil {
		req.Header.Set("Content-Type", "application/json")
	}

	maps.Copy(req.Header, c.Header)
	maps.Copy(req.Header, r.Header)
	if c.Host != "" {
		req.Host = c.Host
	}
	return req, nil
}

// kindOfStatus classifies an HTTP status that is not a success.
func kindOfStatus(status int) FailureKind {
	switch {
	case status == http.StatusUnauthorized:
		return Unauthorized
	case status == http.StatusTooManyRequests:
		return Throttled
	case status == http.StatusBadGateway, status == http.StatusServiceUnavailable, status == http.StatusGatewayTimeout:
		return Down
	case status >= http.StatusInternalServerError, status == http.StatusRequestTimeout, status == http.StatusConflict:
		return Flaky
	}
	return Refused
}

// retryAfter reads Retry-After (RFC 9110 §10.2.3), or else a 429's X-RateLimit-Reset.
// Other answers have that header too, but there it asks for no pause.
func (c *Client) retryAfter(resp *http.Response) time.Duration {
	wait, ok := readWait(resp.Header.Get("Retry-After"), c.Now())
	if !ok && resp.StatusCode == http.StatusTooManyRequests {
		wait, _ = readWait(resp.Header.Get("X-RateLimit-Reset"), c.Now())
	}
	return wait
}

// readWait reads an HTTP date, a timestamp (Mastodon), Unix time (Fediseer) or seconds (Lemmy 1.0).
func readWait(value string, now time.Time) (wait time.Duration, ok bool) {
	until, err := http.ParseTime(value)
	if err != nil {
		until, err = time.Parse(time.RFC3339, value)
	}

	// A number below 1e9 is too small to be a current Unix time, so it is a count of seconds.
	seconds, numErr := strconv.ParseFloat(value, 64)
	if numErr == nil && seconds >= 0 && seconds < 1e10 {
		err = nil
		until = time.UnixMilli(int64(seconds * 1000))
		if seconds < 1e9 {
			until = now.Add(time.Duration(seconds * float64(time.Second)))
		}
	}
	if err != nil {
		return 0, false
	}
	return min(max(until.Sub(now), 0), maxPause), true
}

// secretsOf lists the texts that must not appear in an error about r.
func secretsOf(r Request) []string {
	all := append([]string{}, r.Secrets...)
	for _, values := range r.Header {
		for _, v := range values {
			all = append(all, strings.TrimPrefix(v, "Bearer "))
		}
	}
	return all
}

// readError understands {error: "code", message}, {error: {code, message}} and plain text.
func readError(body []byte, secrets []string) (code, detail string) {
	var answer struct {
		Error   json.RawMessage
		Message string
	}

	var nested struct{ Code, Message string }
	err := json.Unmarshal(body, &answer)
	_, wrongType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case err != nil && !wrongType && !bytes.HasPrefix(bytes.TrimSpace(body), []byte("<")):
		detail = string(body)
	case json.Unmarshal(answer.Error, &nested) == nil:
		code, detail = nested.Code, nested.Message
	default:
		_ = json.Unmarshal(answer.Error, &code) // it may be absent
		detail = answer.Message
	}

	const minSecretLength = 4 // a header's value may be as ordinary as "1"
	secrets = slices.DeleteFunc(secrets, func(s string) bool { return len(s) < minSecretLength })
	return Redact(code, secrets...), Redact(detail, secrets...)
}
