package listfile

import (
	"net/netip"
	"slices"
	"strings"
)

// blockingLine is a line in the format of a program that blocks names.
type blockingLine struct {
	names []string
	// problem says why the line blocks nothing, if that deserves a warning.
	problem string
}

// parseBlockingLine reads a line of a hosts file or of dnsmasq's configuration, or a stray
// Adblock rule. It returns false for any other line.
func parseBlockingLine(line string) (blockingLine, bool) {
	if isAdblockRule(line) {
		rule, ok := wholeDomainRule(line)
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

// parseDnsmasq reads what follows "address=/", such as "a.example/b.example/0.0.0.0".
func parseDnsmasq(option, value string) blockingLine {
	value, _, _ = strings.Cut(value, " ")
	parts := strings.Split(value, "/")
	if len(parts) == 1 {
		return blockingLine{problem: "lacks the slash after its domain"}
	}
	names, answer := parts[:len(parts)-1], parts[len(parts)-1]
	// After "address", "#" is the null address. After "server" it is the usual name server.
	if answer == "" || option == "address" && (answer == "#" || leadsNowhere(answer)) {
		return blockingLine{names: names}
	}
	return blockingLine{problem: "sends its domain to a real address, so it blocks nothing"}
}

func parseHostsLine(fields []string) (blockingLine, bool) {
	if len(fields) < 2 || !isAddress(fields[0]) {
		return blockingLine{}, false
	}
	names := slices.DeleteFunc(fields[1:], isMachinesOwnName)
	switch {
	case len(names) == 0, leadsNowhere(fields[0]):
		return blockingLine{names: names}, true
	case namesSite(names[0]):
		return blockingLine{problem: "sends its domain to a real address, so it blocks nothing"}, true
	}
	return blockingLine{}, false // an address with a note beside it
}

func leadsNowhere(address string) bool {
	ip, err := netip.ParseAddr(address)
	return err == nil && (ip.IsUnspecified() || ip.IsLoopback())
}

// isMachinesOwnName knows the names at the top of every hosts file.
func isMachinesOwnName(name string) bool {
	own := []string{"localhost", "localhost.localdomain", "local", "broadcasthost", "0.0.0.0"}
	return slices.Contains(own, name) || strings.HasPrefix(name, "ip6-") && !strings.Contains(name, ".")
}
