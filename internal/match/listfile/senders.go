package listfile

import (
	"errors"
	"net/netip"
	"strings"

	"go4.org/netipx"

	"fedigate/internal/base/identity"
)

func parseNetworks(text string, r *report) (*List, error) {
	var networks netipx.IPSetBuilder
	n, err := eachEntry(text, r, networkOf, func(entry string) error {
		addresses, ok := parseRange(entry)
		if !ok {
			return errors.New("is not an IP address, or a range such as 192.0.2.0/24")
		}
		whole, isPrefix := addresses.Prefix()
		if isPrefix && whole.Bits() == 0 {
			return errors.New("would match every address")
		}
		networks.AddRange(addresses)
		return nil
	})
	if err != nil {
		return nil, err
	}

	set, err := networks.IPSet()
	if err != nil {
		return nil, err
	}

	// Lists for firewalls include private addresses, because no sender on the internet has one.
	if set.Contains(netip.MustParseAddr("127.0.0.1")) || set.Contains(netip.MustParseAddr("172.17.0.1")) {
		r.note("it covers private addresses, " +
			"so it matches every sender if your front proxy is missing from server.trusted_proxies")
	}
	return &List{entries: n, networks: set}, nil
}

// networkOf returns the first cell of a line. Spamhaus starts a comment with ";".
func networkOf(line string) string {
	if isComment(line) || strings.HasPrefix(line, ";") {
		return ""
	}
	return firstCell(strings.ReplaceAll(line, " - ", "-"), "ip", "ip address", "address", "network")
}

// firstCell returns the part of a line before any separator, space or comment. It returns ""
// if that part is one of the titles, because the line is then a header.
func firstCell(line string, titles ...string) string {
	line = strings.TrimLeft(line, `"'`+separators)
	if end := strings.IndexAny(line, separators+`"'`); end >= 0 {
		line = line[:end]
	}
	for _, title := range titles {
		if strings.EqualFold(strings.TrimSpace(line), title) {
			return ""
		}
	}
	if fields := strings.Fields(withoutComment(line)); len(fields) > 0 {
		return fields[0]
	}
	return ""
}

// parseRange reads an address, a prefix, or two addresses with a dash between them.
func parseRange(text string) (netipx.IPRange, bool) {
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		ip = ip.Unmap().WithZone("")
		return netipx.IPRangeFrom(ip, ip), true
	}
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return netipx.RangeOfPrefix(prefix), true
	}
	addresses, err := netipx.ParseIPRange(text)
	return addresses, err == nil
}

func parseAccounts(text string, r *report) (*List, error) {
	accounts := &identity.Set{}
	n, err := eachEntry(text, r, accountOf, func(entry string) error {
		if !accounts.Add(entry) {
			return errors.New("is neither an account's URL nor name@host")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &List{entries: n, accounts: accounts}, nil
}

// accountOf returns the first cell of a line. Mastodon's exports have the header "Account address".
func accountOf(line string) string {
	if isComment(line) {
		return ""
	}
	return firstCell(line, "account address", "account", "handle")
}
