package fetch

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")

	// specialRanges holds IANA's special-purpose registries (RFC 6890), less the IPv6
	// ranges that lie outside globalIPv6.
	specialRanges = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),         // this network
		netip.MustParsePrefix("10.0.0.0/8"),        // private
		netip.MustParsePrefix("100.64.0.0/10"),     // carrier-grade NAT, Tailscale
		netip.MustParsePrefix("127.0.0.0/8"),       // loopback
		netip.MustParsePrefix("169.254.0.0/16"),    // link-local, cloud metadata
		netip.MustParsePrefix("172.16.0.0/12"),     // private
		netip.MustParsePrefix("192.0.0.0/24"),      // protocol assignments
		netip.MustParsePrefix("192.0.2.0/24"),      // documentation
		netip.MustParsePrefix("192.31.196.0/24"),   // AS112
		netip.MustParsePrefix("192.52.193.0/24"),   // multicast tunnels
		netip.MustParsePrefix("192.88.99.0/24"),    // 6to4 relays
		netip.MustParsePrefix("192.168.0.0/16"),    // private
		netip.MustParsePrefix("192.175.48.0/24"),   // AS112
		netip.MustParsePrefix("198.18.0.0/15"),     // benchmarking
		netip.MustParsePrefix("198.51.100.0/24"),   // documentation
		netip.MustParsePrefix("203.0.113.0/24"),    // documentation
		netip.MustParsePrefix("224.0.0.0/3"),       // multicast, reserved, broadcast
		netip.MustParsePrefix("2001::/23"),         // protocol assignments, Teredo
		netip.MustParsePrefix("2001:db8::/32"),     // documentation
		netip.MustParsePrefix("2002::/16"),         // 6to4
		netip.MustParsePrefix("2620:4f:8000::/48"), // AS112
		netip.MustParsePrefix("3fff::/20"),         // documentation
	}
)

// isPublic reports whether an address is on the public internet.
func isPublic(ip netip.Addr) bool {
	ip = ip.WithZone("").Unmap()
	if nat64.Contains(ip) {
		// An IPv6-only machine reaches all of IPv4 this way, so the address inside decides.
		ip = netip.AddrFrom4([4]byte(ip.AsSlice()[12:]))
	}
	return (ip.Is4() || globalIPv6.Contains(ip)) &&
		!slices.ContainsFunc(specialRanges, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// checkDial refuses a connection to a private address. It sees the address that is really dialled, so a
// name that resolves differently the second time (DNS rebinding) gains nothing.
func checkDial(_, address string, _ syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil || !isPublic(to.Addr()) {
		return errPrivate
	}
	return nil
}

// checkProxied refuses a private host as far as it can, given that the proxy will resolve the name again. A
// name that does not resolve here passes, because a machine behind a proxy may have no DNS.
func (n *network) checkProxied(ctx context.Context, host string) error {
	if ip, err := netip.ParseAddr(host); err == nil {
		return checkAllPublic(ip)
	}
	dot := strings.LastIndexByte(host, '.')
	top := host[dot+1:]
	switch {
	case top == "onion", top == "i2p":
		return nil // must not leak into the DNS (RFC 7686 §2)
	case dot < 0, slices.Contains([]string{"localhost", "localdomain", "local", "internal", "arpa"}, top):
		return errPrivate
	case top[0] >= '0' && top[0] <= '9': // inet_aton reads "127.1" and "0x7f.0x1" as addresses
		return errPrivate
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout/2)
	defer cancel()
	ips, _ := n.resolve(ctx, "ip", host)
	return checkAllPublic(ips...)
}

func checkAllPublic(ips ...netip.Addr) error {
	for _, ip := range ips {
		if !isPublic(ip) {
			return fmt.Errorf("%s: %w", ip, errPrivate)
		}
	}
	return nil
}
