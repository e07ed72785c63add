// Package setup writes a first configuration, and the change to nginx that goes with it.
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

// Where a package or the image keeps the configuration and the data.
const (
	SystemDir  = "/etc/fedigate"
	systemData = "/var/lib/fedigate"
)

// Site is what has to be known of a server to put the gate before it. Its strings
// come from the Parse functions, so they need no escaping in TOML or in nginx.
type Site struct {
	Domain, Upstream, Listen string
	Software                 Software
	// Container is set if the gate runs in one.
	Container bool
}

// ParseDomain takes a host name, also within an address or a handle.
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

func isPort(text string, least uint64) bool {
	n, err := strconv.ParseUint(text, 10, 16)
	return err == nil && n >= least
}

var (
	socketAddress = regexp.MustCompile(`^unix:/[\w./@+-]+$`)
	hostName      = regexp.MustCompile(`^[\w.:-]+$`)
)

// ParseUpstream takes an address as nginx's files have it, or a port on this machine.
func ParseUpstream(text, ownDomain string) (string, error) {
	address := strings.TrimPrefix(strings.Trim(text, " \t\"';"), "proxy_pass ")
	socket := strings.TrimRight(strings.TrimPrefix(address, "http://"), ":/")
	if socketAddress.MatchString(socket) {
		return socket, nil
	}
	if isPort(strings.TrimPrefix(address, ":"), 1) {
		address = "127.0.0.1:" + strings.TrimPrefix(address, ":")
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	switch {
	case err != nil, u.Scheme != "http" && u.Scheme != "https", !hostName.MatchString(u.Hostname()), u.Hostname() == "unix",
		u.Port() != "" && !isPort(u.Port(), 1), u.User != nil, strings.Trim(u.Path, "/") != "", u.RawQuery != "":
		return "", errors.New("that is not an address such as 127.0.0.1:3000, lemmy:8536 or unix:/run/app.sock") // it may hold a password
	case domain.Normal(u.Hostname()) == ownDomain && (u.Port() == "" || u.Port() == "80" || u.Port() == "443"),
		domain.Normal(u.Hostname())+":"+u.Port() == ownDomain:
		return "", fmt.Errorf("%s is the public address, which will lead to the gate itself; give the one behind nginx, such as 127.0.0.1:3000", ownDomain)
	}
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, ":"), nil
}

// ParseListen takes the address for the gate.
func ParseListen(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if socketAddress.MatchString(text) || err == nil && hostName.MatchString(host) && isPort(port, 0) {
		return text, nil
	}
	return "", fmt.Errorf("%.80q is not an address such as 127.0.0.1:8480 or unix:/run/fedigate/gate.sock", text)
}

// ErrUnreachable is wrapped by an error of Detect when the upstream is wrong or down.
var ErrUnreachable = errors.New("no server answers")

// TurnOnFederation says what to do about a server whose Identity has FederationOff.
const TurnOnFederation = `In its control panel, under General, set Federation to "All".`

// Detect asks the upstream what it is.
func (s Site) Detect(ctx context.Context, now func() time.Time) (drivers.Identity, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	id, err := drivers.Identify(ctx, api.OwnServer(s.Upstream, s.Domain, fetch.Configured(nil, nil), now))
	f := api.AsFailure(err)
	if f != nil && f.Trouble == api.Down {
		err = fmt.Errorf("%w at %s (%w)", ErrUnreachable, s.Upstream, err)
	}
	return id, err
}
