package listfile

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestOnlyAdblockRulesOnAWholeDomainCount(t *testing.T) {
	const narrower = `www.big.example##.advert
a.example,big.example#@#.advert
big.example#?#div:has(a)
big.example#%#//scriptlet('x')
||big.example^$third-party
||big.example^$domain=a.example
||big.example/ads/*
||big.example^/ads
||ads.*.example^
||big.example
|https://big.example/
banner.png
/^https?:\/\/big\.example/
@@||bad.example/honest^
##.advert
`
	for _, header := range []string{"", "[Adblock Plus 2.0]\n"} {
		l, warnings := mustParse(t, Domains, header+"||bad.example^\n"+narrower, Options{})
		assertEntries(t, l, "bad.example")
		if len(warnings) != 1 || !strings.Contains(warnings[0], "15 of its rules cover less than a whole domain") {
			t.Errorf("warnings: %q", warnings)
		}
	}
	_, _, err := Parse(Domains, []byte(narrower), Options{})
	if err == nil || !strings.Contains(err.Error(), "this is an Adblock list") {
		t.Errorf("with no such rule: %v", err)
	}
}

func TestServersOwnListsKeepTheirSeverities(t *testing.T) {
	for _, text := range []string{
		`config :pleroma, :mrf_simple, reject: ["a.example"], federated_timeline_removal: ["b.example"], media_removal: ["c.example"]`,
		`{"blockedHosts": ["a.example"], "silencedHosts": ["b.example"], "federationHosts": ["c.example"]}`,
	} {
		for severity, name := range map[string]string{"suspend": "a.example", "silence": "b.example", "noop": "c.example"} {
			l, _ := mustParse(t, Domains, text, Options{Severities: []string{severity}})
			assertEntries(t, l, name)
		}
	}
}

func TestAFileOfMostlyUnreadableRowsIsRefusedAndItsFormatNamed(t *testing.T) {
	for row, format := range map[string]string{
		`local-zone: "bad%d.example" always_nxdomain`: "an Unbound configuration",
		"bad%d.example CNAME .":                       "a DNS zone file",
		"https://big.example/phish/%d":                "a list of single pages",
		"bot%d@big.example":                           "a list of accounts",
		"192.0.%d.0/24":                               "a list of IP addresses",
		"- bad%d.example":                             "YAML or Markdown",
	} {
		text := "www.honest.example\n"
		for i := range 3 {
			text += fmt.Sprintf(row+"\n", i)
		}
		_, _, err := Parse(Domains, []byte(text), Options{})
		if err == nil || !strings.HasPrefix(err.Error(), "3 of 4 rows are not usable") ||
			!strings.Contains(err.Error(), "looks like "+format) {
			t.Errorf("%s: %v", row, err)
		}
	}
	// Mastodon masks names in a public list, and those rows are no sign of another format.
	l, _ := mustParse(t, Domains, "bad.example\n"+strings.Repeat("ot**r.exa**le\n", 5), Options{})
	assertEntries(t, l, "bad.example")
}

func TestALegacyCodePageMaySpoilComments(t *testing.T) {
	l, _ := mustParse(t, Domains,
		"Gesperrt f\xfcr uns;;\r\n#domain;#severity;#public_comment\r\nbad.example;suspend;Bel\xe4stigung\r\n", Options{})
	assertEntries(t, l, "bad.example")
	for kind, text := range map[Kind]string{Words: "caf\xe9", Accounts: "ren\xe9@a.example"} {
		_, _, err := Parse(kind, []byte(text), Options{})
		if err == nil || !strings.Contains(err.Error(), "line 1 is not UTF-8") {
			t.Errorf("%s: %v", kind, err)
		}
	}
}

func TestAddressesAmongDomainsGetOneWarning(t *testing.T) {
	_, warnings := mustParse(t, Domains, "bad.example\n192.0.2.7\n2001:db8::1\n", Options{})
	if len(warnings) != 1 || !strings.HasPrefix(warnings[0], "2 of its entries are IP addresses") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestEntriesThatAreValidAndMissGetAWarning(t *testing.T) {
	for kind, want := range map[Kind]string{Patterns: "; write: casino", Words: "in a list with regex = true"} {
		l, warnings := mustParse(t, kind, "pills\n/casino/i\n", Options{})
		if l.Len() != 2 || len(warnings) != 1 || !strings.HasPrefix(warnings[0], "line 2") || !strings.Contains(warnings[0], want) {
			t.Errorf("%s: %q", kind, warnings)
		}
	}
}

func TestNetworks(t *testing.T) {
	const text = "; a comment\nIP address,note\n192.0.2.7 # why\n\"198.51.100.9/24\";x\n" +
		"203.0.113.5 - 203.0.113.9\n2001:db8::/32 ; SBL1\n0.0.0.0/0\n"
	l, warnings := mustParse(t, Networks, text, Options{})
	for address, want := range map[string]bool{
		"192.0.2.7": true, "192.0.2.8": false, "198.51.100.200": true, "203.0.113.9": true, "203.0.113.10": false, "2001:db8::5": true,
	} {
		if got := l.Networks().Contains(netip.MustParseAddr(address)); got != want {
			t.Errorf("%s is listed: %t", address, got)
		}
	}
	if want := []string{`line 7: "0.0.0.0/0" would match every address`}; !slices.Equal(warnings, want) {
		t.Errorf("warnings: %q", warnings)
	}
	_, warnings = mustParse(t, Networks, "127.0.0.0/8\n", Options{})
	if len(warnings) != 1 || !strings.Contains(warnings[0], "trusted_proxies") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestEntriesAreKeptOnRequest(t *testing.T) {
	const blurhash = "LEHV6nWB2yk8pyo0adR*.7kCMdnj"
	for kind, c := range map[Kind]struct {
		text string
		want []string
	}{
		Domains: {"[" + masked("sp*m.test", "spam.test") + `,"*.Bad.example","bad.example"]`, []string{"bad.example", "sp*m.test"}},
		Words:   {"# note\ncheap pills\n", []string{"cheap pills"}},
		Accounts: {"Account address,Hide notifications\n@bot@a.example,true\nhttps://b.example/users/1 # why\n",
			[]string{"@bot@a.example", "https://b.example/users/1"}},
		Blurhashes: {"# note\n" + blurhash + " a wave\n\"" + blurhash + "\",again\n", []string{blurhash}},
	} {
		l, warnings := mustParse(t, kind, c.text, Options{KeepEntries: true})
		if !slices.Equal(l.Entries(), c.want) || l.Len() != len(c.want) || warnings != nil {
			t.Errorf("%s: got %q, with warnings %q", kind, l.Entries(), warnings)
		}
	}
}

func FuzzAddressesAccountsAndBlurhashes(f *testing.F) {
	f.Add([]byte("192.0.2.0/24;x\n::1-::9\n@a@b.test,true\nLEHV6nWB2yk8pyo0adR*.7kCMdnj"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		for _, kind := range []Kind{Networks, Accounts, Blurhashes} {
			l, _, err := Parse(kind, raw, Options{KeepEntries: true})
			if (l == nil) == (err == nil) || l != nil && l.Len() != len(l.Entries()) {
				t.Fatalf("%s: list %v, error %v", kind, l, err)
			}
		}
	})
}
