// Package domain gives every host name one spelling, so that names compare equal
// exactly when a browser or a server would treat them as the same.
package domain

import (
	"iter"
	"net/netip"
	"net/url"
	"strings"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"
)

const maxLength = 253 // RFC 1035 §2.3.4

// Normal returns name in lower-case ASCII without a final dot, or "" if it is
// neither a host name nor an IP address.
func Normal(name string) string {
	name = strings.TrimSuffix(name, ".")
	if isNormalName(name) {
		return name
	}
	if ip, err := netip.ParseAddr(strings.Trim(name, "[]")); err == nil {
		return ip.WithZone("").String()
	}
	if len(name) > 4*maxLength {
		return ""
	}
	// The mapping of browsers (WHATWG URL §3.3), which allow "_" and "ab--c".
	ascii, err := idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false)).ToASCII(name)
	ascii = strings.TrimSuffix(ascii, ".")
	if err != nil || !isNormalName(ascii) {
		return ""
	}
	return ascii
}

// isNormalName reports whether name is a host name in lower-case ASCII, with no empty label.
func isNormalName(name string) bool {
	last := byte('.')
	for i := range len(name) {
		c := name[i]
		switch {
		case c >= 'a' && c <= 'z', c >= '0' && c <= '9', c == '-', c == '_':
		case c == '.' && last != '.':
		default:
			return false
		}
		last = c
	}
	return last != '.' && len(name) <= maxLength
}

// Of returns the normal host of an http or https URL, or "".
func Of(link string) string {
	// Nearly every link is in its normal form already.
	if rest, ok := strings.CutPrefix(link, "https://"); ok {
		if host, _, _ := strings.Cut(rest, "/"); isNormalName(host) {
			return host
		}
	}
	return parseHost(link)
}

// parseHost finds the host as a browser would. net/url is stricter, and would miss links that work.
func parseHost(link string) string {
	if strings.ContainsAny(link, "\t\n\r") { // browsers skip them (WHATWG URL §4.4)
		link = strings.NewReplacer("\t", "", "\n", "", "\r", "").Replace(link)
	}
	scheme, rest, _ := strings.Cut(strings.TrimSpace(link), ":")
	if !strings.EqualFold(scheme, "https") && !strings.EqualFold(scheme, "http") {
		return ""
	}
	// They also take any run of slashes or backslashes here.
	host := strings.TrimLeft(rest, `/\`)
	if end := strings.IndexAny(host, `/\?#`); end >= 0 {
		host = host[:end]
	}
	host = host[strings.LastIndexByte(host, '@')+1:]
	if port := strings.LastIndexByte(host, ':'); port > strings.LastIndexByte(host, ']') {
		host = host[:port]
	}
	return Normal(unescape(host))
}

// Parents yields a normal name and then each domain above it.
func Parents(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name != "" && yield(name) {
			_, name, _ = strings.Cut(name, ".")
		}
	}
}

// Within reports whether a normal name is parent, or below it.
func Within(name, parent string) bool {
	above, ok := strings.CutSuffix(name, parent)
	return ok && parent != "" && (above == "" || strings.HasSuffix(above, "."))
}

// Registrable returns the domain that a normal name was registered under, which
// is the unit that costs a spammer money.
func Registrable(name string) string {
	if _, err := netip.ParseAddr(name); err == nil {
		return name
	}
	if site, err := publicsuffix.EffectiveTLDPlusOne(name); err == nil {
		return site
	}
	return name
}

// Unicode returns a normal name as people write it.
func Unicode(name string) string {
	if shown, err := idna.Punycode.ToUnicode(name); err == nil {
		return shown
	}
	return name
}

func unescape(host string) string {
	if decoded, err := url.PathUnescape(host); err == nil {
		return decoded
	}
	return host
}
