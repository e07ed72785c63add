package endpoint

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
)

// Secret reads a secret, and reports what is wrong with it.
type Secret = func(*tomldoc.Node) (string, bool)

// URL reads an address, and returns nil if it is not valid. No error quotes the address, because it
// may be a secret.
func URL(n *tomldoc.Node, secret Secret) *url.URL {
	text, ok := secret(n)
	if !ok {
		return nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" {
		n.Errorf("must be an address that starts with https:// or http://")
		return nil
	}
	if _, err := url.ParseQuery(u.RawQuery); err != nil {
		n.Errorf("has a malformed query; write ; as %%3B and %% as %%25")
		return nil
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	if u.Scheme == "http" && !ip.IsLoopback() && u.Hostname() != "localhost" {
		n.Warnf("alerts and credentials go to %s unencrypted; use https:// unless that network is yours", u.Hostname())
	}
	return u
}

// Token reads a secret that goes into a header.
func Token(n *tomldoc.Node, secret Secret) string {
	token, _ := secret(n)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		n.Errorf("has a space, a line break or another character that no token has")
	}
	return token
}

// Require reports a key that the table lacks, and says what it is for.
func Require(table *tomldoc.Node, key, what string) {
	if table.Get(key) == nil {
		table.Errorf("%s is missing: %s", key, what)
	}
}

// List reads one string or an array of them. normal returns an item's normal form, or "" for an
// invalid item. wanted describes a valid item, for the error.
func List(n *tomldoc.Node, wanted string, normal func(string) string) (items []string) {
	for _, c := range n.SomeStrings() {
		item := normal(strings.TrimSpace(c.Value))
		switch {
		case item == "":
			c.Errorf("%.80q is not %s", c.Value, wanted)
		case slices.ContainsFunc(items, func(other string) bool { return strings.EqualFold(other, item) }):
			c.Errorf("%.80q is listed twice", c.Value)
		default:
			items = append(items, item)
		}
	}
	return items
}

// Address returns u without its user name and password, for Destination.Address. The login does not
// change where u leads, and a weak password could be guessed from the stored hash.
func Address(u *url.URL) string {
	bare := *u
	bare.User = nil
	return bare.String()
}
