package api

import (
	"context"
	"net"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/base/buildinfo"
)

// New returns a Client for the service at base.
func New(base string, transport http.RoundTripper, now func() time.Time) *Client {
	return &Client{
		Base: strings.TrimRight(base, "/"), Transport: transport, Now: now,
		Header: http.Header{"User-Agent": {"fedigate/" + buildinfo.Version()}},
	}
}

// OwnServer returns a Client for the fediverse server at a URL or at "unix:/path". Over plain HTTP it
// sends the headers that the front proxy would send, because Mastodon refuses any other Host, and
// redirects requests that did not come by https.
func OwnServer(address, domain string, transport http.RoundTripper, now func() time.Time) *Client {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		address, transport = "http://localhost", &http.Transport{
			IdleConnTimeout: 30 * time.Second,
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, "unix", path)
			},
		}
	}
	c := New(address, transport, now)
	if strings.HasPrefix(address, "http:") {
		c.Host = domain
		c.Header.Set("X-Forwarded-Proto", "https")
	}
	return c
}
