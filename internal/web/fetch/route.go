package fetch

import (
	"fmt"
	"net"
	"net/url"
	"strings"

	"fedigate/internal/base/domain"
)

// Route sends the requests for some hosts to a fixed address, which may be
// private. As with curl's --connect-to, the Host header and the name that a
// certificate must bear stay those of the URL.
type Route struct {
	pattern string // "a.test", "*.test" or "*"
	scheme  string // empty keeps that of the URL
	address string
}

// ParseRoute reads one entry of fetch.connect_to. The pattern is a host, "*.domain"
// for all hosts below a domain, or "*". The target is "http://host[:port]",
// "https://host[:port]", or "host:port" to keep each URL's scheme.
func ParseRoute(pattern, target string) (Route, error) {
	r := Route{pattern: pattern}
	if pattern != "*" {
		name, wild := strings.CutPrefix(pattern, "*.")
		r.pattern = domain.Normal(name)
		if r.pattern == "" {
			return Route{}, fmt.Errorf(`pattern %.80q is not a host name, "*.domain" or "*"`, pattern)
		}
		if wild {
			r.pattern = "*." + r.pattern
		}
	}
	if !strings.Contains(target, "://") {
		target = "//" + target
	}
	u, err := url.Parse(target)
	if err == nil && isBareAddress(u) {
		port := u.Port()
		if port == "" {
			port = defaultPort(u.Scheme)
		}
		if validPort(port) {
			r.scheme, r.address = u.Scheme, net.JoinHostPort(u.Hostname(), port)
			return r, nil
		}
	}
	// The target is not quoted, for a wrong one may hold a password.
	return Route{}, fmt.Errorf(`target of %q is not "http://host:port", "https://host:port" or "host:port"`, r.pattern)
}

// isBareAddress reports whether a URL has nothing but a host, and perhaps a port and the scheme http or
// https.
func isBareAddress(u *url.URL) bool {
	return (u.Scheme == "" || defaultPort(u.Scheme) != "") && domain.Normal(u.Hostname()) != "" &&
		u.User == nil && (u.Path == "" || u.Path == "/") && u.RawQuery == "" && u.Fragment == ""
}
