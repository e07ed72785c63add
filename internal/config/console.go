package config

import (
	"net"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

const defaultSession = 30 * span.Day

// Console is the [console] table.
type Console struct {
	// URL is the origin that moderators' browsers use, if it is not admin.listen.
	URL     string
	session time.Duration
}

// Session returns how long a login lasts.
func (c Console) Session() time.Duration {
	if c.session == 0 {
		return defaultSession
	}
	return c.session
}

func (c *Console) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"url":     func(v *tomldoc.Node) { c.URL = readOrigin(v) },
		"session": func(v *tomldoc.Node) { c.session = v.Duration(time.Minute, 365*span.Day) },
	})
}

// readOrigin returns an origin as a browser writes it (RFC 6454 §6.2).
func readOrigin(n *tomldoc.Node) string {
	u, err := url.Parse(strings.TrimSpace(n.Text()))
	if err != nil || domain.Of(n.Value) == "" || u.Host == "" || u.User != nil {
		n.Errorf(`must be a URL such as "https://mod.social.example"`)
		return ""
	}
	if strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		n.Errorf("must end after the host: the console needs a host name of its own, where no other site's scripts run")
	}
	port := u.Port()
	if u.Scheme == "https" && port == "443" || u.Scheme == "http" && port == "80" {
		port = ""
	}
	return u.Scheme + "://" + strings.TrimSuffix(net.JoinHostPort(domain.Of(n.Value), port), ":")
}
