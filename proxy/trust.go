package proxy

import (
	"net/netip"
	"slices"
	"strings"
)

type trustedProxies []netip.Prefix

func (t trustedProxies) contains(addr netip.Addr) bool {
	return slices.ContainsFunc(t, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// clientAddr finds the client's address in the X-Forwarded-For of a trusted peer. It reads from the
// right, and stops at the first address that is not a trusted proxy. The client could have forged
// everything further left.
func (t trustedProxies) clientAddr(peer netip.Addr, forwardedFor []string) netip.Addr {
	client := peer
	for _, list := range slices.Backward(forwardedFor) {
		for end := len(list); end >= 0; {
			comma := strings.LastIndexByte(list[:end], ',')
			hop, ok := parseHop(trimSpace(list[comma+1 : end]))
			if !ok {
				return client
			}
			if !t.contains(hop) {
				return hop
			}
			client, end = hop, comma
		}
	}
	return client
}

// parseHop reads an address, which some load balancers give with a port.
func parseHop(s string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(s)
	if err != nil {
		withPort, err := netip.ParseAddrPort(s)
		if err != nil {
			return netip.Addr{}, false
		}
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone(""), true
}

// isForwardingHeader reports whether a server believes a field only because its proxy sent it.
// X-Forwarded-Proto is left out: a client gains nothing by lying in it, and Mastodon redirects without
// it.
func isForwardingHeader(name string) bool {
	// Rack and WSGI read X_Real_IP as X-Real-IP.
	switch strings.ReplaceAll(strings.ToLower(name), "_", "-") {
	case "forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-port", "x-forwarded-prefix",
		"x-real-ip", "client-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip":
		return true
	}
	return false
}
