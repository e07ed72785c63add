package fetch

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"fedigate/internal/base/domain"
)

const (
	maxHeaderBytes = 64 << 10
	maxIdleConns   = 128
	idleTimeout    = 30 * time.Second
	connectTimeout = 5 * time.Second
)

type dialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// network picks the transport for a host. Each route has its own pool of connections, so a connection to a
// private address never serves a request that was not routed there.
type network struct {
	routes  map[string]routed
	public  *http.Transport
	resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

type routed struct {
	scheme    string
	transport *http.Transport
}

func newNetwork(routes []Route, proxy *url.URL) *network {
	n := &network{routes: map[string]routed{}, resolve: net.DefaultResolver.LookupNetIP}
	trusted := &net.Dialer{Timeout: connectTimeout}
	for _, r := range routes {
		n.routes[r.pattern] = routed{r.scheme, newTransport(func(ctx context.Context, network, _ string) (net.Conn, error) {
			return trusted.DialContext(ctx, network, r.address)
		})}
	}
	if proxy != nil {
		n.public = newTransport(trusted.DialContext)
		n.public.Proxy = http.ProxyURL(proxy)
	} else {
		n.public = newTransport((&net.Dialer{Timeout: connectTimeout, Control: checkDial}).DialContext)
	}
	return n
}

// newTransport speaks HTTP/1.1 only: there a request that times out takes its
// connection with it, while a dead HTTP/2 connection would fail the next ones too.
func newTransport(dial dialFunc) *http.Transport {
	return &http.Transport{
		DialContext:            dial,
		TLSHandshakeTimeout:    connectTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		MaxIdleConns:           maxIdleConns,
		MaxIdleConnsPerHost:    maxPerSite,
		IdleConnTimeout:        idleTimeout,
	}
}

func (n *network) roundTrip(req *http.Request) (*http.Response, error) {
	host := req.URL.Hostname()
	if r, ok := n.route(host); ok {
		if r.scheme != "" {
			req.URL.Scheme = r.scheme
		}
		return r.transport.RoundTrip(req)
	}
	if n.public.Proxy != nil {
		if err := n.checkProxied(req.Context(), host); err != nil {
			return nil, err
		}
	}
	return n.public.RoundTrip(req)
}

// route returns the most specific route for a normal host name.
func (n *network) route(host string) (routed, bool) {
	for name := range domain.Parents(host) {
		if name != host {
			name = "*." + name
		}
		if r, ok := n.routes[name]; ok {
			return r, true
		}
	}
	r, ok := n.routes["*"]
	return r, ok
}

func (n *network) closeIdle() {
	n.public.CloseIdleConnections()
	for _, r := range n.routes {
		r.transport.CloseIdleConnections()
	}
}
