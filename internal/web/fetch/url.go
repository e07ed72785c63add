package fetch

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/base/domain"
)

const maxURL = 8 << 10

// parseURL resolves raw against base, and gives its origin one spelling. It drops
// the errors of net/url, which quote the whole URL.
func parseURL(base *url.URL, raw string) (*url.URL, error) {
	if len(raw) > maxURL {
		return nil, fmt.Errorf("%w: longer than %d bytes", errURL, maxURL)
	}
	raw, _, _ = strings.Cut(raw, "#")
	u, err := base.Parse(strings.ReplaceAll(strings.TrimSpace(raw), " ", "%20"))
	if err != nil {
		return nil, fmt.Errorf("%w: bad syntax", errURL)
	}
	usual := defaultPort(u.Scheme)
	if usual == "" {
		return nil, fmt.Errorf("%w: not http or https", errURL)
	}
	host, port := domain.Normal(u.Hostname()), u.Port()
	if host == "" || port != "" && !validPort(port) {
		return nil, fmt.Errorf("%w: bad host or port", errURL)
	}
	u.Host = host
	if strings.Contains(host, ":") {
		u.Host = "[" + host + "]"
	}
	if port != "" && port != usual {
		u.Host += ":" + port
	}
	return u, nil
}

func defaultPort(scheme string) string {
	switch scheme {
	case "http":
		return "80"
	case "https":
		return "443"
	}
	return ""
}

func validPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return err == nil && n > 0
}

// sameOrigin reports whether two http or https URLs share scheme, host and port.
func sameOrigin(a, b string) bool {
	ua, errA := parseURL(&url.URL{}, a)
	ub, errB := parseURL(&url.URL{}, b)
	return errA == nil && errB == nil && ua.Scheme == ub.Scheme && ua.Host == ub.Host
}

// urlForError returns a URL as it may appear in an error. The path of a list may be a secret, so the path is
// shown only for an ActivityPub document.
func urlForError(u *url.URL, want Want) string {
	origin := u.Scheme + "://" + u.Host
	if want != Activity {
		return origin
	}
	return fmt.Sprintf("%s%.100s", origin, u.EscapedPath())
}
