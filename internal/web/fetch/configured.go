package fetch

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"fedigate/internal/base/domain"
)

// Configured returns the transport for services whose address the admin wrote
// down, such as an admin API. They may be private. Routes and the proxy apply to
// domain names, but not to addresses or to names such as "lemmy" and "localhost".
func Configured(routes []Route, proxy *url.URL) http.RoundTripper {
	c := configured{newNetwork(routes, nil), newTransport((&net.Dialer{Timeout: connectTimeout}).DialContext)}
	c.named.public = c.direct.Clone()
	if proxy != nil {
		c.named.public.Proxy = http.ProxyURL(proxy)
	}
	return c
}

type configured struct {
	named  *network
	direct *http.Transport
}

func (c configured) RoundTrip(req *http.Request) (*http.Response, error) {
	host := domain.Normal(req.URL.Hostname())
	_, err := netip.ParseAddr(host)
	if err == nil || !strings.Contains(host, ".") {
		return c.direct.RoundTrip(req)
	}
	r, ok := c.named.route(host)
	if !ok {
		return c.named.public.RoundTrip(req)
	}
	if r.scheme != "" {
		req = req.Clone(req.Context())
		req.URL.Scheme = r.scheme
	}
	return r.transport.RoundTrip(req)
}
