package listfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const mastodonHeader = "#domain,#severity,#reject_media,#reject_reports,#public_comment,#obfuscate\n"

func digest(name string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(name))) }

func masked(shown, name string) string {
	return fmt.Sprintf(`{"domain":%q,"digest":%q,"severity":"suspend","comment":null}`, shown, digest(name))
}

func mustParse(t testing.TB, kind Kind, text string, opts Options) (*List, []string) {
	t.Helper()
	l, warnings, err := Parse(kind, []byte(text), opts)
	if err != nil {
		t.Fatal(err)
	}
	var shown []string
	for _, w := range warnings {
		shown = append(shown, w.String())
	}
	return l, shown
}

// assertEntries checks that a list has these entries and no other.
func assertEntries(t *testing.T, l *List, names ...string) {
	t.Helper()
	for _, name := range names {
		if entry, _ := l.Domains().Match(name); entry != name {
			t.Errorf("%s is matched by %q", name, entry)
		}
	}
	if l.Len() != len(names) {
		t.Errorf("%d entries, want %d", l.Len(), len(names))
	}
}

func TestEveryFormatAsItIsSaved(t *testing.T) {
	formats := map[string]string{
		"plain": "bad.example\nspam.test\n",
		"plain, untidy": "\n# domain\n# name, domain and \"reason\n  BAD.example.  # why, noop\n" +
			"\n// note\n\u00a0spam.test\t\nbad.example",
		"wildcard prefixes":   "*.bad.example\n.spam.test\n",
		"addresses for names": "HTTPS://bad.example/\nhttp://spam.test:8080/about\n@bad.example\nhttps://*.spam.test/*\nbad.example/\n",
		"hosts file":          "0.0.0.0 bad.example\n127.0.0.1\tspam.test\n",
		"hosts file, whole": "127.0.0.1 localhost\n255.255.255.255 broadcasthost\n::1 localhost ip6-loopback\nfe80::1%lo0 localhost\n" +
			"0.0.0.0 0.0.0.0\n:: bad.example # why\n::1 bad.example spam.test\n",
		"dnsmasq":       "# list\naddress=/bad.example/0.0.0.0\naddress=/bad.example/spam.test/#\nserver=/spam.test/\nlocal=/spam.test/\n",
		"Adblock":       "[Adblock Plus 2.0]\n! Title: x\n||bad.example^\n||spam.test^$all,important\n||fine.example^\n@@||fine.example^\n",
		"AdGuard mixed": "! note\n||bad.example^\nspam.test\n",
		"MRF": "config :pleroma, :instance,\n  name: \"own.example\"\nconfig :pleroma, :mrf_simple,\n" +
			"  # reject: [\"old.example\"] in this config\n" +
			"  media_nsfw: [\"art.example\"],\n  reject: [\n    {\"*.bad.example\", \"like \\\"big.example\\\" #spam]\"}\n  ],\n" +
			"  followers_only: ~w(spam.test),\n  accept: [{\"fine.example\", \"\"}]\n\n" +
			"config :pleroma, :other, list: [\"secret.example\"]\n",
		"Lemmy 0.19": `{"federated_instances":{"linked":[{"domain":"big.example"}],"allowed":[{"domain":"fine.example"}],` +
			`"blocked":[{"id":1,"domain":"bad.example"},{"domain":"spam.test"}]}}`,
		"Lemmy 1.0": `{"items":[{"instance":{"domain":"bad.example"},"blocked":{"instance_id":1}},` +
			`{"instance":{"domain":"spam.test"},"blocked":{}},{"instance":{"domain":"big.example"}}],"next_page":null}`,
		"Misskey's settings": `{"name":"x","blockedHosts":["bad.example"],` +
			`"silencedHosts":["spam.test"],"mediaSilencedHosts":["art.example"]}`,
		"Misskey's servers": `[{"host":"bad.example","isBlocked":true},{"host":"spam.test","isBlocked":false,"isSilenced":true},` +
			`{"host":"big.example","isBlocked":false,"isSuspended":true}]`,
		"cells with no header": "bad.example,suspend,false\n\"spam.test\";\"a, b\"\nfine.example\t\tnoop\n",
		"one titled column":    "Domains\nbad.example\nspam.test\n",
		"Mastodon": mastodonHeader + "bad.example,suspend,true,true,\"spam,\n" +
			"other.example,\"\"x\"\"\",false\nfine.example,noop,true,false,,false\n" +
			"spam.test,silence,false,false,#spam,false\n",
		"Mastodon, no severity": "#domain\nbad.example\nspam.test\n",
		"Mastodon, twice over":  mastodonHeader + "bad.example,suspend\n" + mastodonHeader + "spam.test,\n",
		"FediBlockHole": "\"public_comment\",\"SEVERITY\",\"Domain\",\"obfuscate\"\n" +
			"\"#spam\",\"Suspend\",\"bad.example\",True\n,NOOP,fine.example,FALSE\n" +
			"#tag, limit, \"spam.test\",\n# a note\n",
		"Excel with semicolons": "sep=;\nOur blocklist, March;;\n;;\n;#domain;#severity\n" +
			";bad.example;suspend\n;;\n;spam.test;silence\n;fine.example;noop\n",
		"a title with a domain": "our.example blocklist\ndomain,severity\nbad.example,suspend\nspam.test,suspend\n",
		"tabs":                  "comment\tdomain\tseverity\n\tbad.example\tsuspend\na, b; c\tspam.test\t\n\tfine.example\tnoop\n",
		"a quote left open":     "domain,comment\nbad.example,\"oops\nspam.test,a \"b\" c\n",
		"two quotes left open":  "domain,comment\nbad.example,\"oops\nspam.test,\"again\n",
		"RapidBlock": `{"@spec":"x","blocks":{"bad.example":{"isBlocked":true,"tags":[]},` +
			`"fine.example":{"isBlocked":false},"spam.test":{"isBlocked":true}},"publishedAt":1}`,
		"domain_blocks": "\n[" + masked("bad.example", "bad.example") + ",\n" + masked("spa*.**st",
			"spam.test") + `,{"domain":"fine.example","severity":"noop"}]`,
		"a digest column":      "domain,digest\nbad.***mple," + strings.ToUpper(digest("bad.example")) + "\nspam.test,\n",
		"an array of names":    `["bad.example","*.spam.test"]`,
		"JSON below a comment": "// exported\n[\"bad.example\",\"spam.test\"]",
		"severities as typed":  "domain,severity\nbad.example,Suspend.\nspam.test,ｓｉｌｅｎｃｅ\nfine.example,noop.\n",
		"Fediseer":             `{"instances":[{"domain":"bad.example","censure_count":2},{"domain":"spam.test"}],"total":3}`,
	}
	wide := func(order unicode.Endianness) func(string) string {
		return func(s string) string {
			s, _ = unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(s)
			return s
		}
	}
	encodings := map[string]func(string) string{
		"as it is":     func(s string) string { return s },
		"BOM and CRLF": func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
		"UTF-16LE":     wide(unicode.LittleEndian),
		"UTF-16BE":     wide(unicode.BigEndian),
	}
	for format, text := range formats {
		for encoding, save := range encodings {
			t.Run(format+"/"+encoding, func(t *testing.T) {
				l, warnings := mustParse(t, Domains, save(text), Options{})
				assertEntries(t, l, "bad.example", "spam.test")
				if warnings != nil {
					t.Errorf("warnings: %q", warnings)
				}
			})
		}
	}
}

func TestNamesAreMadeNormal(t *testing.T) {
	l, _ := mustParse(t, Domains, "Bücher.example\nxn--bcher-kva.example\nｗｉｄｅ。test\n192.0.2.7\n[2001:DB8::1]\n", Options{})
	assertEntries(t, l, "xn--bcher-kva.example", "wide.test", "192.0.2.7", "2001:db8::1")
}

func TestABadRowIsAWarning(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"a title", "our.example blocklist\nbad.example", `line 1: "our.example blocklist" is not a domain`},
		{"a title like a domain", "blocks.csv,\n\nseverity,domain\nsuspend,bad.example",
			`line 1: "blocks.csv" is above the header, and is taken for a title`},
		{"a title in brackets", "[Blocks]\nbad.example", `line 1: "[Blocks]" is not a domain`},
		{"one word", "bad.example\n\nBlocklist", `line 3: "Blocklist" is not a domain`},
		{"a number", "bad.example\n2.7", `line 2: "2.7" is not a domain`},
		{"an account", "bad.example\n@bot@big.example", `line 2: "@bot@big.example" is not a domain`},
		{"a profile", "bad.example\nhttps://big.example/@bot",
			`line 2: "https://big.example/@bot" is one page or account; write the bare domain to list its whole server`},
		{"a mask without a digest", "bad.example\nb*g.example", `line 2: "b*g.example" is masked and has no digest; * is not a wildcard`},
		{"a lone star", "bad.example\n*", `line 2: "*" is masked and has no digest; * is not a wildcard`},
		{"two on a line", "bad.example, big.example", `line 1: "big.example" is not read: write one domain a line`},
		{"below a comment of two lines", "domain,severity,note\nbad.example,,\"a\nb\"\n\nbig.example,warn",
			`line 5: "warn" is not a severity (suspend, silence or noop)`},
		{"a short row", "severity,domain\nsuspend,bad.example\nsuspend", `line 3: "" is not a domain`},
		{"a page rule", "bad.example\nbad.example\nbig.example##.ad",
			`line 3: "big.example##.ad" is an Adblock rule that does not block a whole domain`},
		{"a redirect", "bad.example\n192.0.2.1 big.example",
			`line 2: "192.0.2.1 big.example" sends its domain to a real address, so it blocks nothing`},
		{"a forwarder", "bad.example\nserver=/big.example/#",
			`line 2: "server=/big.example/#" sends its domain to a real address, so it blocks nothing`},
		{"a range", "bad.example\n192.0.2.0/24", `line 2: "192.0.2.0/24" is a range of IP addresses; use the list with the field ip`},
		{"an exception below", "||bad.example^\n||big.example^\n@@||a.big.example^",
			`line 2: "big.example" is left out, because the list allows a.big.example`},
		{"a number in JSON", "# note\n[\n\"bad.example\",\n7\n]", `line 4: "7" is not an entry with a domain`},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, warnings := mustParse(t, Domains, c.text, Options{})
			assertEntries(t, l, "bad.example")
			if !slices.Equal(warnings, []string{c.want}) {
				t.Errorf("got  %q\nwant %q", warnings, c.want)
			}
		})
	}
}

func TestWarningsAreBounded(t *testing.T) {
	_, warnings := mustParse(t, Domains, strings.Repeat("bad.example\n"+strings.Repeat("?", 999)+"\n", 500), Options{})
	if len(warnings) != 21 || warnings[20] != "and 480 more" || len(warnings[0]) > 100 {
		t.Errorf("%d warnings: %.200q", len(warnings), warnings)
	}
}

func TestListsWithNoEntriesAreEmpty(t *testing.T) {
	for _, text := range []string{"", "\ufeff\r\n", "# none yet\n", mastodonHeader,
		mastodonHeader + "fine.example,noop\n", "[]", `{"blocks":{}}`} {
		l, _ := mustParse(t, Domains, text, Options{})
		assertEntries(t, l)
	}
}

func TestWhatIsNotAList(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"an error page", "\n<!DOCTYPE html>\n<a>\nstatus.example\n</a>", "this is an HTML or XML page, not a list"},
		{"an error in words", "404: Not Found", `no row is usable in a list of domains; line 1: "404: Not Found" is not a domain`},
		{"an error object", `{"error":"This method requires an authenticated user"}`,
			`this JSON is not a list: it has no "blocks", "domains", "instances"`},
		{"null for a list", `{"blocks":null}`, "line 1: this JSON is not a list"},
		{"JSON cut inside an entry", "[\n\"a.example\",\n\"b.exa", "line 3: the JSON is broken or cut off: unexpected EOF"},
		{"JSON cut between entries", "[\n\"a.example\"", "line 2: the JSON is broken or cut off"},
		{"two JSON documents", "[]\n[\"a.example\"]", "line 2: text follows the end of the JSON"},
		{"a legacy code page", "a.example\nb\xfccher.example", "line 2 is not UTF-8 text: save the file as UTF-8"},
		{"an endless line", strings.Repeat("a.example,", 9999), "line 1 is longer than 64 KiB: write one entry a line"},
		{"an endless file", strings.Repeat("\n", MaxBytes+1), "the list is larger than 64 MiB"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, _, err := Parse(Domains, []byte(c.text), Options{})
			if l != nil || err == nil || !strings.HasPrefix(err.Error(), c.want) || errors.Is(err, ErrRefused) {
				t.Errorf("error = %v, want %s", err, c.want)
			}
		})
	}
}

func TestSeveritiesSelectRows(t *testing.T) {
	const text = mastodonHeader + "a.example,suspend\nb.example,silence\nc.example,noop\n"
	l, _ := mustParse(t, Domains, text, Options{Severities: []string{"Suspend"}})
	assertEntries(t, l, "a.example")
	l, _ = mustParse(t, Domains, text, Options{Severities: []string{"noop"}})
	assertEntries(t, l, "c.example")
	_, _, err := Parse(Domains, []byte(text), Options{Severities: []string{"ban"}})
	if err == nil || err.Error() != `severity "ban" is not suspend, silence or noop` {
		t.Errorf("error = %v", err)
	}
}

func TestEntriesThatCoverTooMuchAreRefused(t *testing.T) {
	own := []string{"Social.Ours.duckdns.org"}
	for _, c := range []struct{ name, entry, normal, why string }{
		{"a top-level domain", `"*.com"`, "com", "is a public suffix, which covers every site under it"},
		{"a registry's second level", `"CO.UK"`, "co.uk", "is a public suffix, which covers every site under it"},
		{"our domain", `"https://social.ours.duckdns.org/"`, "social.ours.duckdns.org", "is this server's own domain"},
		{"our provider", `"duckdns.org"`, "duckdns.org", "covers this server's own domain, social.ours.duckdns.org"},
		{"our parent, masked", masked("ours.*****ns.org", "ours.duckdns.org"), "ours.duckdns.org",
			"covers this server's own domain, social.ours.duckdns.org"},
	} {
		t.Run(c.name, func(t *testing.T) {
			text := "[\"bad.example\",\n" + c.entry + "]"
			_, _, err := Parse(Domains, []byte(text), Options{Own: own})
			want := fmt.Sprintf(`refused: line 2: %q %s; set ignore = [%[1]q] on the list to leave it out, `+
				`or accept = [%[1]q] if it is meant`, c.normal, c.why)
			if !errors.Is(err, ErrRefused) || err.Error() != want {
				t.Errorf("got  %v\nwant %s", err, want)
			}
			l, _ := mustParse(t, Domains, text, Options{Own: own, Ignore: []string{c.normal}})
			assertEntries(t, l, "bad.example")
			l, _ = mustParse(t, Domains, text, Options{Own: own, Accept: []string{c.normal}})
			assertEntries(t, l, "bad.example", c.normal)
		})
	}
}

func TestEntriesThatAreNotRefused(t *testing.T) {
	const text = "domain,severity\nours.example,noop\nold.ours.example,suspend\nduckdns.org,suspend\n"
	l, warnings := mustParse(t, Domains, text, Options{Own: []string{"ours.example"}})
	assertEntries(t, l, "old.ours.example", "duckdns.org")
	want := []string{`line 4: "duckdns.org" is shared by unrelated sites, and covers them all`}
	if !slices.Equal(warnings, want) {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestAMaskIsMatchedByItsDigestAlone(t *testing.T) {
	l, _ := mustParse(t, Domains, "["+masked("spa*.**st", "spam.test")+","+masked("co.*k", "co.uk")+","+masked("c*m", "com")+"]", Options{})
	for host, want := range map[string]string{
		"spam.test": "spam.test", "a.b.spam.test": "spam.test", "span.test": "", "shop.co.uk": "", "example.com": "",
	} {
		if got, _ := l.Domains().Match(host); got != want {
			t.Errorf("%s is matched by %q, want %q", host, got, want)
		}
	}
}

func FuzzDomains(f *testing.F) {
	f.Add([]byte(mastodonHeader + "bad.example,suspend,\"a\nb\"\n*.x.test,noop"))
	f.Add([]byte("sep=;\ntitle\n0.0.0.0 a.test\nhttps://b.test:1/about;x"))
	f.Add([]byte(`{"blocks":{"a.test":{"isBlocked":true}},"domains":[` + masked("a*", "ours.example") + `]}`))
	f.Add([]byte("[Adblock]\n||a.test^$all\n@@||b.a.test^\nc.test##.x"))
	f.Add([]byte("address=/a.test/b.test/::\n::1 c.test localhost"))
	f.Add([]byte("config :pleroma, :mrf_simple, reject: [{\"a.test\", \"x\"}], accept: ~w(b.test)"))
	f.Add([]byte(`{"federated_instances":{"blocked":[{"instance":{"domain":"a.test"},"blocked":{}}]}}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		l, warnings, err := Parse(Domains, raw, Options{Own: []string{"ours.example"}})
		if len(slices.DeleteFunc(warnings, func(w Warning) bool { return w.Line == 0 })) > maxWarnings || (l == nil) == (err == nil) {
			t.Fatalf("%d warnings, list %v, error %v", len(warnings), l, err)
		}
		for _, host := range []string{"ours.example", "never-listed-4f1c9a.co.uk", "never-listed-4f1c9a.com"} {
			if err != nil {
				return
			}
			if entry, ok := l.Domains().Match(host); ok {
				t.Errorf("%s is matched by %s", host, entry)
			}
		}
	})
}
