package listfile

import (
	"net/netip"
	"slices"
	"strings"
)

// blockingLine is a parsed line from the configuration of a DNS blocker or an ad blocker.
type blockingLine struct {
	names []string
	// problem says why the line blocks nothing, if that deserves a warning.
	problem string
}

// parseBlockingLine reads a line of a hosts file or of dnsmasq's configuration, or a stray
// Adblock rule. It returns false for any other line.
func parseBlockingLine(line string) (blockingLine, bool) {
	if isAdblockRule(line) {
		rule, ok := parseWholeDomainRule(line)
		if ok && !rule.allows {
			return blockingLine{names: []string{rule.name}}, true
		}
		return blockingLine{problem: "is an Adblock rule that does not block a whole domain"}, true
	}

	option, value, ok := strings.Cut(line, "=/")
	if ok && slices.Contains([]string{"address", "server", "local"}, option) {
		return parseDnsmasq(option, value), true
	}
	if !strings.ContainsAny(line, " \t") {
		return blockingLine{}, false
	}
	return parseHostsLine(strings.Fields(withoutComment(line)))
}

// parseDnsmasq parses the value of a dnsmasq option, such as "a.example/b.example/0.0.0.0".
func parseDnsmasq(option, value string) blockingLine {
	value, _, _ = strings.Cut(value, " ")
	parts := strings.Split(value, "/")
	if len(parts) == 1 {
		return blockingLine{problem: "lacks the slash after its domain"}
	}
	names, answer := parts[:len(parts)-1], parts[len(parts)-1]
	// After "address", "#" means the null address. After "server" it means the default name server.
	isNullAnswer := option == "address" && (answer == "#" || isNullAddress(answer))
	if answer == "" || isNullAnswer {
		return blockingLine{names: names}
	}
	return blockingLine{problem: "sends its domain to a real address, so it blocks nothing"}
}

// parseHostsLine parses the fields of a line such as "0.0.0.0 a.example b.example".
func parseHostsLine(fields []string) (blockingLine, bool) {
	if len(fields) < 2 || !isAddress(fields[0]) {
		return blockingLine{}, false
	}
	names := slices.DeleteFunc(fields[1:], isLocalhostName)
	switch {
	case len(names) == 0, isNullAddress(fields[0]):
		return blockingLine{names: names}, true
	case isSiteName(names[0]):
		return blockingLine{problem: "sends its domain to a real address, so it blocks nothing"}, true
	}
	return blockingLine{}, false // an address with a note beside it
}

// isNullAddress reports whether address is one that blockers give to a blocked name.
func isNullAddress(address string) bool {
	ip, err := netip.ParseAddr(address)
	return err == nil && (ip.IsUnspecified() || ip.IsLoopback())
}

// isLocalhostName reports whether name is one of the standard names at the top of a hosts file.
func isLocalhostName(name string) bool {
	own := []string{"localhost", "localhost.localdomain", "local", "broadcasthost", "0.0.0.0"}
	return slices.Contains(own, name) || strings.HasPrefix(name, "ip6-") && !strings.Contains(name, ".")
}
