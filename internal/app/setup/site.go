// Package setup does the work of `fedigate init`: it writes a first configuration, and the
// change to nginx that goes with it.
//
// Start at Site, which holds the admin's answers. Site.Write renders the files in templates/.
package setup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
	"fedigate/internal/web/fetch"
)

// The folders in which the distribution packages and the container image keep the
// configuration and the data.
const (
	SystemDir     = "/etc/fedigate"
	systemDataDir = "/var/lib/fedigate"
)

// Site describes the server that the gate will protect. Its strings come from the Parse
// functions, so they need no escaping in TOML or in nginx's configuration.
type Site struct {
	Domain, Upstream, Listen string
	Software                 Software
	// Container is true if the gate runs in a container.
	Container bool
}

// ParseDomain returns the host name in text, which may also be a URL or a handle.
func ParseDomain(text string) (string, error) {
	name := strings.Trim(text, " \t\"'")
	if _, rest, ok := strings.Cut(name, "://"); ok {
		name = rest
	}

	name, _, _ = strings.Cut(name, "/")
	name = name[strings.LastIndexByte(name, '@')+1:]
	name, port, hasPort := strings.Cut(name, ":")
	host := domain.Normal(name)
	if !strings.Contains(host, ".") || hasPort && !isPort(port, 1) {
		return "", fmt.Errorf("%.80q is not a domain such as social.example", text)
	}
	if hasPort && port != "443" {
		host += ":" + port
	}
	return host, nil
}

// isPort reports whether text is a port number that is not below lowest.
func isPort(text string, lowest uint64) bool {
	n, err := strconv.ParseUint(text, 10, 16)
	return err == nil && n >= lowest
}

var (
	socketPattern = regexp.MustCompile(`^unix:/[\w./@+-]+$`)
	hostPattern   = regexp.MustCompile(`^[\w.:-]+$`)
)

// ParseUpstream returns the upstream's address in the form of server.upstream. It accepts an
// address copied from nginx's configuration, or a bare port on this machine.
func ParseUpstream(text, ownDomain string) (string, error) {
	address := strings.TrimPrefix(strings.Trim(text, " \t\"';"), "proxy_pass ")
	socket := strings.TrimRight(strings.TrimPrefix(address, "http://"), ":/")
	if socketPattern.MatchString(socket) {
		return socket, nil
	}
	if isPort(strings.TrimPrefix(address, ":"), 1) {
		address = "127.0.0.1:" + strings.TrimPrefix(address, ":")
	}

	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || !isPlainOrigin(u) {
		// The error does not quote the text, which may hold a password.
		return "", errors.New("that is not an address such as 127.0.0.1:3000, lemmy:8536 or unix:/run/app.sock")
	}

	if isPublicAddress(u, ownDomain) {
		return "", fmt.Errorf("%s is the public address, which will lead to the gate itself; "+
			"give the one behind nginx, such as 127.0.0.1:3000", ownDomain)
	}
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, ":"), nil
}

// isPlainOrigin reports whether u is an HTTP or HTTPS URL with no user, path or query.
func isPlainOrigin(u *url.URL) bool {
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	isValidHost := hostPattern.MatchString(u.Hostname()) && u.Hostname() != "unix"
	isValidPort := u.Port() == "" || isPort(u.Port(), 1)
	hasExtraParts := u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != ""
	return isHTTP && isValidHost && isValidPort && !hasExtraParts
}

// isPublicAddress reports whether u is the address at which the world reaches ownDomain.
func isPublicAddress(u *url.URL, ownDomain string) bool {
	host, port := domain.Normal(u.Hostname()), u.Port()
	isDefaultPort := port == "" || port == "80" || port == "443"
	return (host == ownDomain && isDefaultPort) || host+":"+port == ownDomain
}

// ParseListen checks the address on which the gate will listen.
func ParseListen(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	isHostAndPort := err == nil && hostPattern.MatchString(host) && isPort(port, 0)
	if isHostAndPort || socketPattern.MatchString(text) {
		return text, nil
	}
	return "", fmt.Errorf("%.80q is not an address such as 127.0.0.1:8480 or unix:/run/fedigate/gate.sock", text)
}

// ErrUnreachable is wrapped in the error of Detect when the upstream is down or its address is wrong.
var ErrUnreachable = errors.New("no server answers")

// FederationAdvice is the advice for a server whose Identity has FederationOff.
const FederationAdvice = `In its control panel, under General, set Federation to "All".`

// Detect asks the upstream which software it runs.
func (s Site) Detect(ctx context.Context, now func() time.Time) (drivers.Identity, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	id, err := drivers.Identify(ctx, api.OwnServer(s.Upstream, s.Domain, fetch.Configured(nil, nil), now))
	failure := api.AsFailure(err)
	if failure != nil && failure.Kind == api.Down {
		err = fmt.Errorf("%w at %s (%w)", ErrUnreachable, s.Upstream, err)
	}
	return id, err
}
