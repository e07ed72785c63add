package policy

import (
	"strings"
	"testing"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

func TestErrors(t *testing.T) {
	const head = "[[rule]]\nname = 'r'\nthen = ['drop']\n"
	for text, want := range map[string]string{
		head + "when.txet = 'a'":                                 `p.toml:4: unknown key "txet" in when; did you mean "text"?`,
		head + "when.author.nane = 'a'":                          `did you mean "author.name"?`,
		head + "when.software = 'a'":                             `did you mean "instance.software"?`,
		head + "when.author = 'a'":                               `when.author: is a group of fields; name one of author.id, `,
		head + "unles.text = 'a'":                                `did you mean "unless"?`,
		head + "when = {}":                                       `when: has no test in it`,
		head + "when.any = []":                                   `when.any: is empty`,
		head + "when.text = ''":                                  `when.text: `,
		head + "when.text = ['a',\n'(b']":                        `p.toml:5: when.text: `,
		head + "when.text = 5":                                   `must be a string, not a number`,
		head + `when.text = "a\.b"`:                              `put a pattern in single quotes`,
		head + "when.host = 'https://a.example/'":                `is a URL; write the domain alone: "a.example"`,
		head + `when.host = 'a\.example'`:                        `is not a domain name`,
		head + "when.mentions = '=> 5'":                          `"=>" is no comparison`,
		head + "when.mentions = 'many'":                          `"many" is not a number`,
		head + "when.mentions = '5 - 2'":                         `the range is empty`,
		head + "when.age = '7d'":                                 `a duration is never exactly "7d"; write "< 7d", ">= 7d" or a range`,
		head + "when.age = '< 7'":                                `"7" is not a duration`,
		head + "when.author.age = '< 17y6m'":                     `months are "mo"`,
		head + "when.sensitive = 'true'":                         `must be true or false, not a string`,
		head + "when.visibility = 'pubic'":                       `did you mean "public"?`,
		head + "when.ip = '1.2.3'":                               `neither an IP address nor a range`,
		head + "when.instance.version = '< new'":                 `when.instance.version: `,
		head + "when.is = 'x'":                                   `no [condition.x] is defined`,
		head + "when.at_least = { n = 2, of = [{ links = 1 }] }": `must be a whole number from 1 to 1`,
		head + "when.image.like = { similarity = 90 }":           `needs "hash", "list" or "file"`,
		head + "when.image.like = { hash = 'p:c3a5c3a5c3a5c3a5', similarity = 0.9 }": "" +
			`must be a percentage from 70 to 100`,
		head + "when.history = { count = 1 }":                                                             `needs a window`,
		head + "when.history = { last = 5, share = '> 20', same = 'text' }":                               `"20" is not a share`,
		head + "when.history = { last = 5, count = 1, of = 'anyone' }":                                    `needs "same"`,
		head + "when.history = { last = 5, count = 1, matching.campaign = { within = '1m', hosts = 2 } }": `cannot itself test campaign`,
		head + "when.campaign = { within = '1m' }": "" +
			`needs "within", and "authors", "hosts"`,
		head + "on = ['posts']":                          `did you mean "post"?`,
		head + "next = 'goto:r'":                         `goto goes forward only`,
		head + "next = 'goto:nowhere'":                   `no rule or group is named "nowhere"`,
		head + "expires = 'soon'":                        `must be a date`,
		head + "defer.retry_after = '1m'":                `"then" does not name "defer"`,
		head + head:                                      `p.toml:5: name: "r" is also the name of the rule at p.toml:1`,
		"[[rule]]\nthen = ['drop']":                      `needs a "name"`,
		"[[rule]]\nname = 'r'":                           `"r" does nothing`,
		"[[rule]]\nname = 'r'\nthen = ['dorp']":          `unknown action "dorp"; did you mean "drop"?`,
		"[[rule]]\nname = 'r'\nthen = ['allow', 'drop']": `cannot both allow an item and stop it`,
		"[rule]\nname = 'r'":                             `write [[rule]], with double brackets`,
		"[condition]\na.is = 'b'\nb.is = 'a'":            `condition "a" refers to itself`,
		"[condition.unused]\ntxet = 'a'":                 `did you mean "text"?`,
		"[[test]]\ntext = 'a'":                           `needs "expect"`,
		"[[test]]\nhistory = 5\nexpect = 'drop'":         `use "repeat"`,
		head + "[[test]]\nname = 't'\nexpect = 'allow'":  `p.toml:4: test: "t" failed: expected forward, got drop (fired: r)`,
		head + "[[test]]\nexpect = 'drop'\nfires = []":   `expected [] to fire (fired: r)`,
	} {
		if _, err := Parse("p.toml", []byte(text), noon()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v\nwant %s", text, err, want)
		}
	}
}

func TestAllErrorsAreListedInOrder(t *testing.T) {
	_, err := Parse("p.toml", []byte("[[rule]]\nname = 'r'\nthen = ['x']\nwhen.links = 'y'\nz = 1"), noon())
	if lines := strings.Split(err.Error(), "\n"); len(lines) != 3 || !strings.HasPrefix(lines[2], "p.toml:5:") {
		t.Errorf("got:\n%v", err)
	}
}

func TestWarnings(t *testing.T) {
	const drop, pass = "; then = ['drop']", "; then = ['allow']"
	for text, want := range map[string]string{
		rules("a | when.text = 'spam|'" + drop):                        `matches everything`,
		rules("a | on = 'instance'; when.text = 'x'; next = 'stop'"):   `an instance event has no text`,
		rules("a | on = 'instance'; when.instance.users = 1" + drop):   `is only logged`,
		rules("a | when.links = 1; expires = 2020-01-01" + drop):       `it expired`,
		rules("a | when.links = 1; unless.links = 1" + drop):           `its "unless" is true whenever`,
		rules("a | reason = 'x'" + drop):                               `stops everything`,
		rules("a | when.links = 1; then = ['defer']"):                  `retries for ever`,
		rules("a | when.history = { last = 3, count = '> 3' }" + drop): `can never be true`,
		rules("a | when.author.bot = true"+pass, "b | when.author = { bot = true, name = 'x' }"+drop): "" +
			`rule "b" can never fire: it is shadowed by rule "a"`,
		rules("a | group = 'g'; when.links = 1"+drop, "b | group = 'g'; when.links = 1"+drop):           `shadowed by rule "a"`,
		rules("a | reason = 'x'"+pass, "b | when.links = 1"+drop):                                       `shadowed by rule "a"`,
		rules("a | when.links = 1; expires = 2020-01-01"+drop) + "[[test]]\nlinks = 1\nexpect = 'drop'": `because its rule has expired`,

		rules("a | when.links = 1"+drop, "b | when.links = 1; then = ['reject']"):                                        ``,
		rules("a | on = 'post'; when.links = 1"+pass, "b | when.links = 1"+drop):                                         ``,
		rules("a | when.links = 1; when.edited = true"+pass, "b | when.links = 1"+drop):                                  ``,
		rules("a | group = 'g'; when.links = 1"+drop, "b | group = 'h'; when.links = 1"+drop):                            ``,
		rules("a | when.any = [{ local = true }, { links = 1 }]"+drop, "b | when.not.local = true; when.links = 2"+drop): ``,
	} {
		var report tomldoc.Report
		Compile(tomldoc.Parse("p.toml", []byte(text), &report), &report, gatefacts.Options{Now: noon()})
		got := report.Warnings().Error()
		if report.Err() != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngot %q, %v\nwant %q", text, got, report.Err(), want)
		}
	}
}

func TestExamplesAreRealEvents(t *testing.T) {
	for rule, example := range map[string]string{
		`when.link_domain = "s.example"`:                            `text = "see [this](https://www.s.example/x)"`,
		`when.text = 'spam'`:                                        `title = "Spam"`,
		`when.host = "a.example"`:                                   `author.id = "https://a.example/u/x"`,
		"on = 'message'\nwhen.mentions = '> 2'":                     "visibility = 'direct'\nmentions = 3",
		`when.author = { known_for = "< 1d", name = '^x$' }`:        "author.known_for = '2h'\nauthor.name = 'x'",
		`when.instance.version = "< 0.19"`:                          `instance.version = "0.18.5"`,
		`unless.instance.host = "a.example"`:                        "instance.host = 'a.example'\ncarrier.host = 'evil.example'",
		`when.history = { within = "1m", count = ">= 3" }`:          `repeat = 3`,
		`when.history = { last = 5, distinct = "text", count = 2 }`: "text = 'b'\nearlier = [{ text = 'a' }]",
		`when.campaign = { within = "1m", hosts = ">= 4" }`: "" +
			"accounts = 4\ntext = 'Claim your free crypto bonus before midnight, limited wallets only'",
	} {
		dropWhen(t, rule+"\n[[test]]\nexpect = 'drop'\nfires = ['r']\n"+example+"\n[[test]]\nexpect = 'forward'\nauthor.id = 'https://"+
			map[bool]string{true: "a", false: "b"}[strings.HasPrefix(rule, "unless")]+".example/u/y'")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(rules(`a | when.any = [{ text = 'x' }, { not.links = "1 - 3" }]; unless.is = 'c'; then = ['drop']; next = 'goto:b'`,
		`b | when.history = { last = 3, count = "> 1", matching.age = "< 1d" }; then = ['defer']`) +
		"[condition.c]\nhost = 'a.example'\n[[test]]\nrepeat = 2\nexpect = 'defer'")
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := Parse("p.toml", []byte(text), noon()); err == nil {
			outcomes(t, p, fullEvent(), Facts{})
		} else if !strings.HasPrefix(err.Error(), "p.toml") {
			t.Errorf("no place in %q", err)
		}
	})
}
