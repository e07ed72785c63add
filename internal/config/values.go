package config

import (
	"net"
	"net/url"
	"strconv"
	"strings"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/tomldoc"
)

// readSocket reads "unix:PATH", where PATH may be relative to the file.
func readSocket(n *tomldoc.Node) (string, bool) {
	path, ok := strings.CutPrefix(n.Value, "unix:")
	if ok && path == "" {
		n.Errorf(`needs a path, as in "unix:/run/fedigate.sock"`)
	}
	return "unix:" + n.Resolve(path), ok
}

func readListen(n *tomldoc.Node) string {
	if socket, ok := readSocket(n); ok {
		return socket
	}
	_, port, err := net.SplitHostPort(n.Value)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil {
		n.Errorf(`%q is not an address; write "127.0.0.1:8480" or "unix:/run/fedigate.sock"`, n.Value)
	}
	return n.Value
}

func readUpstream(n *tomldoc.Node) string {
	if socket, ok := readSocket(n); ok {
		return socket
	}
	u, err := url.Parse(n.Value)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		n.Errorf(`must be a URL such as "http://127.0.0.1:8536", or "unix:/path"`)
		return ""
	}
	if u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		n.Errorf("must end after the port: requests are passed on with their own path")
	}
	return u.Scheme + "://" + u.Host
}

// readHost returns a normalised host name, and its ":port" if it has one.
func readHost(n *tomldoc.Node) (host, port string) {
	if !n.Is(tomldoc.String) {
		return "", ""
	}
	name := strings.TrimSpace(n.Value)
	h, p, err := net.SplitHostPort(name)
	if err == nil && p != "" && strings.Trim(p, "0123456789") == "" {
		name, port = h, ":"+p
	}
	host = domain.Normal(name)
	if host == "" {
		example := "social.example"
		if inURL := domain.Of(n.Value); inURL != "" {
			example = inURL
		}
		n.Errorf("%q is not a host name; write it as %q", n.Value, example)
	}
	return host, port
}

// readSize reads a number of bytes, either plain, or with a unit of 1024 or 1024² as nginx does.
func readSize(n *tomldoc.Node, minimum, maximum int) int {
	if n.Kind == tomldoc.Number {
		return n.Int(minimum, maximum)
	}
	text := strings.ToLower(n.Value)
	digits := strings.TrimRight(text, "kmib")
	units := map[string]int{"k": 1 << 10, "kb": 1 << 10, "kib": 1 << 10, "m": 1 << 20, "mb": 1 << 20, "mib": 1 << 20}
	unit := units[text[len(digits):]]
	count, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 16)
	size := int(count) * unit
	if err != nil || size < minimum || size > maximum {
		n.Errorf(`must be a size from "%dKB" to "%dMB"`, minimum>>10, maximum>>20)
	}
	return size
}
