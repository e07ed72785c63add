package policy

import (
	"strings"
	"testing"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

const ruleHead = "[[rule]]\nname = 'r'\nthen = ['drop']\n"

func warningsOf(t *testing.T, text string) string {
	t.Helper()
	var report tomldoc.Report
	if root := tomldoc.Parse("p.toml", []byte(text), &report); root != nil {
		Compile(root, &report, gatefacts.Options{Now: noon()})
	}
	if err := report.Err(); err != nil {
		t.Fatal(err)
	}
	return report.Warnings().Error()
}

func TestPatternsThatMissGetACorrectedLine(t *testing.T) {
	for line, want := range map[string]string{
		`when.text = "\bcasino\b"`:                    `when.text = '\bcasino\b'`,
		"when.text = ['a', 'spam\\\\.example'] # x\r": `when.text = ['a', 'spam\.example'] # x`,
		`when.any = [{ title = '/casino/i' }]`:        `when.any = [{ title = 'casino' }]`,
		`when.text = { regex = "Don't pay $5" }`:      `when.text = { regex = "Don't pay \\$5" }`,
		`when.host.regex = 'spam\\.example$'`:         `when.host.regex = 'spam\.example$'`,
		`when.link = 'a.example/?ref=1'`:              `when.link = 'a\.example/\?ref=1'`,
		`when.text.words = "casino, poker, slots"`:    `when.text.words = ['casino', 'poker', 'slots']`,
		`when.text.words = ["casino, poker, slots"]`:  `when.text.words = ['casino', 'poker', 'slots']`,
		`when.hashtag = '^#casino$'`:                  `when.hashtag = '^casino$'`,
		`when.hashtag = { words = ["#casino"] }`:      `when.hashtag = { words = ['casino'] }`,
		`when.emoji = ':blob:'`:                       `when.emoji = 'blob'`,
		`when.author.name = '@bob@a.example'`:         `when.author.name = 'bob'`,
	} {
		got := warningsOf(t, ruleHead+line+"\n")
		if !strings.HasPrefix(got, "p.toml:4: the pattern ") || !strings.HasSuffix(got, "Write: "+want) {
			t.Errorf("%s\ngot  %s\nwant %s", line, got, want)
		}
		if again := warningsOf(t, ruleHead+want); again != "" {
			t.Errorf("%s is itself warned of: %s", want, again)
		}
	}
}

func TestAWildcardInWordsIsSentToRegex(t *testing.T) {
	got := warningsOf(t, ruleHead+`when.text.words = ["casino*"]`)
	if !strings.Contains(got, `Write: regex = '\bcasino'`) {
		t.Errorf("got %s", got)
	}
}

func TestOtherToolsWordsLeadToOurs(t *testing.T) {
	for text, want := range map[string]string{
		"[[rule]]\nname = 'r'\nthen = ['block']":   `did you mean "drop", "ban" or "defederate"?`,
		"[[rule]]\nname = 'r'\nthen = ['delete']":  `did you mean "drop" or "remove"?`,
		"[[rule]]\nname = 'r'\nthen = ['mute']":    `did you mean "silence"?`,
		"[[rule]]\nname = 'r'\naction = ['drop']":  `did you mean "then"?`,
		ruleHead + "when.domain = 'a.example'":     `did you mean "link_domain", "instance.host"`,
		ruleHead + "when.instance.domain = 'a.b'":  `did you mean "instance.host"?`,
		ruleHead + "when.author.username = 'a'":    `did you mean "author.name"?`,
		ruleHead + "when.content = 'a'":            `did you mean "text"`,
		ruleHead + "when.or = [{ links = 1 }]":     `did you mean "any"?`,
		ruleHead + "when.text = { pattern = 'a' }": `did you mean "regex"?`,
		ruleHead + "except.text = 'a'":             `did you mean "unless"?`,
		ruleHead + "on = ['reply']":                `did you mean "comment"?`,
		ruleHead + "[[test]]\nexpect = 'block'":    `did you mean "drop"?`,
	} {
		if _, err := Parse("p.toml", []byte(text), noon()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v\nwant %s", text, err, want)
		}
	}
}

func TestResemblesBesideOtherPatterns(t *testing.T) {
	p := dropWhen(t, "when.text = { resembles = ['admin'], words = ['casino'] }")
	for text, want := range map[string]string{"I am the adrnin": "fired", "a casino": "fired", "badminton": "missed"} {
		if got := outcomes(t, p, signed(alice, text), Facts{}); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
