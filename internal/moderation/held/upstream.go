package held

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"

	"fedigate/internal/web/api"
)

// post sends a request to the upstream. If sign is not nil, it signs the request first. post returns a refusal
// if the answer would be the same the next time.
func (a *attempt) post(ctx context.Context, r *Request, sign func(*http.Request, []byte) error) (status int, err error) {
	s := a.config().Server
	ctx, cancel := context.WithTimeout(ctx, s.UpstreamTimeout)
	defer cancel()
	var written atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { written.Store(true) }})

	upstream := api.OwnServer(s.Upstream, s.Domain, &http.Transport{DisableCompression: true}, a.src.Now)
	req, err := http.NewRequestWithContext(ctx, r.Method, upstream.Base, bytes.NewReader(r.Body))
	if err != nil {
		return 0, err
	}
	// The signature covers the target exactly as it was written, so it must not be encoded again.
	// Close prevents a pooled connection, on which net/http could repeat the request.
	req.Host, req.Close = r.Host, true
	req.URL.Opaque, req.URL.RawQuery, req.URL.ForceQuery = strings.Cut(r.Target, "?")
	if strings.HasPrefix(r.Target, "//") {
		req.URL.Path, req.URL.Opaque = req.URL.Opaque, ""
	}
	maps.Copy(req.Header, upstream.Header)
	maps.Copy(req.Header, r.Header)
	if sign != nil {
		if err := sign(req, r.Body); err != nil {
			return 0, err
		}
	}
	resp, err := upstream.Transport.RoundTrip(req)
	if err != nil && written.Load() {
		a.entry.MayHaveArrived = true
		return 0, fmt.Errorf("the server did not answer (%w), so it may have arrived: look there, and release it again if it is not", err)
	}
	if err != nil {
		return 0, fmt.Errorf("the server cannot be reached: %w", err)
	}
	defer resp.Body.Close()
	status = resp.StatusCode
	switch {
	case status/100 == 2:
		return status, nil
	case status/100 == 5, status == http.StatusRequestTimeout, status == http.StatusTooManyRequests:
		a.entry.MayHaveArrived = a.entry.MayHaveArrived || status == http.StatusGatewayTimeout
		return status, fmt.Errorf("the server answered %d: try again later", status)
	}
	a.wasRejected = a.wasRejected || status != http.StatusUnauthorized // 401 is only about the signature
	return status, refusef("the server refused it with %d", status)
}
