package listfile

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/publicsuffix"
	"golang.org/x/text/unicode/norm"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/textfile"
)

// row is one entry of a blocklist, as written.
type row struct {
	line                   int
	name, severity, digest string
}

// severity is the strength of a domain block, in Mastodon's terms. A value can be a set of them.
type severity uint8

const (
	suspend severity = 1 << iota
	silence
	noop
)

func parseSeverity(word string) (severity, bool) {
	switch strings.ToLower(strings.TrimRight(strings.TrimSpace(norm.NFKC.String(word)), ".")) {
	case "suspend", "": // as Mastodon reads a missing severity
		return suspend, true
	case "silence", "limit": // Mastodon's admin pages say "limit"
		return silence, true
	case "noop", "none":
		return noop, true
	}
	return 0, false
}

// Check returns an error if an option is not valid.
func (o Options) Check() error {
	_, err := newDomainReader(o, nil)
	return err
}

// domainReader collects the rows that Options select, from a file in any format.
type domainReader struct {
	report *report
	// wanted is the set of severities to collect.
	wanted severity
	// accept, ignore, skipOwn and skip come from the Options of the same names.
	accept  map[string]bool
	ignore  map[string]bool
	skipOwn bool
	skip    func(name, why string)
	// coversOwn maps each of our own domains, and each of its parents, to that own domain.
	coversOwn map[string]string
	// nameByDigest recognises the names in the maps above when a list masks them.
	nameByDigest map[string]string

	// names and digests are the collected entries. A digest stands for a masked name.
	names, digests []string
	// addresses counts the names that are IP addresses.
	addresses int
}

func newDomainReader(opts Options, r *report) (*domainReader, error) {
	d := &domainReader{
		report:       r,
		accept:       map[string]bool{},
		ignore:       map[string]bool{},
		skipOwn:      opts.SkipOwn,
		skip:         opts.Skip,
		coversOwn:    map[string]string{},
		nameByDigest: map[string]string{},
	}

	for _, word := range opts.Severities {
		s, ok := parseSeverity(word)
		if !ok || word == "" {
			return nil, fmt.Errorf("severity %.40q is not suspend, silence or noop", word)
		}
		d.wanted |= s
	}
	if d.wanted == 0 {
		d.wanted = suspend | silence
	}

	for _, own := range opts.Own {
		own = hostOf(own)
		for name := range domain.Parents(own) {
			d.coversOwn[name] = own
			d.rememberDigest(name)
		}
	}
	if err := d.fillSet("accept", opts.Accept, d.accept); err != nil {
		return nil, err
	}
	return d, d.fillSet("ignore", opts.Ignore, d.ignore)
}

// fillSet adds the domains of the option named key to set.
func (d *domainReader) fillSet(key string, entries []string, set map[string]bool) error {
	for _, entry := range entries {
		name := hostOf(entry)
		if name == "" {
			return fmt.Errorf("%s: %.60q is not a domain", key, entry)
		}
		set[name] = true
		d.rememberDigest(name)
	}
	return nil
}

func (d *domainReader) rememberDigest(name string) {
	sum := sha256.Sum256([]byte(name))
	d.nameByDigest[string(sum[:])] = name
}

// parseDomains detects the format of a list of domains, and reads the list.
func parseDomains(text string, opts Options, r *report) (*List, error) {
	d, err := newDomainReader(opts, r)
	if err != nil {
		return nil, err
	}

	start, line := firstRow(text)
	switch {
	case isJSON(start):
		err = readJSON(start, line, r, d.add)
	case isMRF(text):
		err = readMRF(text, d.add)
	case isAdblockList(text):
		err = readAdblock(text, r, d.add)
	default:
		d.names = make([]string, 0, min(strings.Count(text, "\n")+1, Domains.maxEntries()))
		err = readTable(text, r, d.add)
	}
	if err != nil {
		return nil, err
	}

	if d.addresses > 0 {
		r.note("%d of its entries are IP addresses, which match only a link or a server that has no name; "+
			"to test the sender's address, use the list with the field ip", d.addresses)
	}

	set := &DomainSet{names: newKeySet(d.names), digests: newKeySet(d.digests)}
	if r.keepsEntries {
		r.kept = slices.Concat(slices.Collect(set.All()), r.kept) // r.kept already holds the masked names
	}
	return &List{entries: set.names.count + set.digests.count, domains: set}, nil
}

// add checks one row and collects it. A bad row is only reported; an error rejects the whole list.
func (d *domainReader) add(r row) error {
	s, ok := parseSeverity(r.severity)
	if !ok {
		d.report.skip(r.line, r.severity, "is not a severity (suspend, silence or noop)")
		return nil
	}

	isBadlyEncodedName := strings.ContainsRune(r.name, utf8.RuneError) &&
		isSiteName(strings.ReplaceAll(r.name, string(utf8.RuneError), "x"))
	if isBadlyEncodedName {
		return textfile.NotUTF8(r.line)
	}

	name, digest, problem := d.identify(r)
	if problem != "" {
		if problem == maskedProblem && isSiteName(strings.ReplaceAll(r.name, "*", "x")) {
			d.report.masked++
		}
		d.report.skip(r.line, r.name, problem)
		return nil
	}

	if err := d.report.countUsable(r.line); err != nil {
		return err
	}
	if s&d.wanted == 0 || d.ignore[name] {
		return nil
	}

	if name == "" {
		d.digests = append(d.digests, digest)
		d.report.keep(strings.TrimSpace(r.name))
		return nil
	}
	if own := d.coversOwn[name]; own != "" && d.skipOwn && !d.accept[name] {
		d.report.warn(0, name, "is left out, as it covers this server's own domain, "+own)
		return nil
	}

	d.names = append(d.names, name)
	if endsLikeAddress(name) {
		d.addresses++
	}
	return d.checkBreadth(r.line, name)
}

const maskedProblem = "is masked and has no digest; * is not a wildcard"

// identify returns the name in a row. For a masked name it returns the digest, and the name
// only if nameByDigest knows it. For a bad row it returns the problem.
func (d *domainReader) identify(r row) (name, digest, problem string) {
	// Mastodon never masks the first letter, so a leading "*." is a wildcard and not a mask.
	withoutWildcard := strings.TrimPrefix(strings.TrimSpace(r.name), "*.")
	isMasked := strings.Contains(withoutWildcard, "*") && !strings.Contains(r.name, "://*.")
	if isMasked {
		sum, err := hex.DecodeString(strings.TrimSpace(r.digest))
		if err != nil || len(sum) != sha256.Size {
			return "", "", maskedProblem
		}
		return d.nameByDigest[string(sum)], string(sum), ""
	}

	name = hostOf(r.name)
	if name == "" || (!isDomain(name) && !d.accept[name]) {
		if _, err := netip.ParsePrefix(r.name); err == nil {
			return "", "", "is a range of IP addresses; use the list with the field ip"
		}
		if domain.Of(r.name) != "" && name == "" {
			return "", "", "is one page or account; write the bare domain to list its whole server"
		}
		return "", "", "is not a domain"
	}
	return name, "", ""
}

// checkBreadth refuses the name that was just collected if it covers far more than the list's
// author can have meant. With Options.Skip, it takes the name out again instead.
func (d *domainReader) checkBreadth(line int, name string) error {
	if d.accept[name] {
		return nil
	}
	var why string
	suffix, icann := publicsuffix.PublicSuffix(name)
	own := d.coversOwn[name]
	switch {
	case suffix == name && icann:
		why = "is a public suffix, which covers every site under it"
	case own == name:
		why = "is this server's own domain"
	case own != "":
		why = "covers this server's own domain, " + own
	case suffix == name && !isAddress(name):
		// Real blocklists do name dynamic-DNS and tunnel providers.
		d.report.warn(line, name, "is shared by unrelated sites, and covers them all")
		return nil
	default:
		return nil
	}

	if d.skip != nil {
		d.names = d.names[:len(d.names)-1]
		d.skip(name, why)
		return nil
	}
	return fmt.Errorf("%w: line %d: %q %s; "+
		"set ignore = [%[3]q] on the list to leave it out, or accept = [%[3]q] if it is meant",
		ErrRefused, line, name, why)
}

// hostOf returns the normalised host name in an entry, or "". It returns "" for the URL of a
// single page, because one spammer's profile would otherwise list a whole server.
func hostOf(entry string) string {
	entry = strings.Trim(strings.TrimSpace(entry), `"'`)
	if strings.ContainsAny(entry, "/:") && !isAddress(strings.Trim(entry, "[]")) {
		scheme, rest, found := strings.Cut(entry, "://")
		if !found {
			scheme, rest = "https", entry
		}
		authority, path, _ := strings.Cut(rest, "/")
		host, port, _ := strings.Cut(authority, ":")
		isWeb := strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "http")
		isValidPort := strings.Trim(port, "0123456789") == ""
		isWholeSite := slices.Contains([]string{"", "*", "about"}, strings.TrimRight(path, "/"))
		if !isWeb || !isValidPort || !isWholeSite {
			return ""
		}
		entry = host
	}

	for _, prefix := range []string{"@", "*.", "."} {
		entry = strings.TrimPrefix(entry, prefix)
	}
	return domain.Normal(entry)
}

// isDomain reports whether a normalised name is a domain or an IP address, and not a word or
// number from a title or a total. A top-level domain counts, so that it is refused and not skipped.
func isDomain(name string) bool {
	if endsLikeAddress(name) {
		return isAddress(name)
	}
	if !strings.Contains(name, ".") {
		_, icann := publicsuffix.PublicSuffix(name)
		return icann
	}
	return true
}

// endsLikeAddress reports whether a normalised name has a colon, or a last label that starts with a digit.
func endsLikeAddress(name string) bool {
	return name[strings.LastIndexByte(name, '.')+1] <= '9' || strings.Contains(name, ":")
}

func isAddress(name string) bool {
	_, err := netip.ParseAddr(name)
	return err == nil
}
