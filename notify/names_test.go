package notify

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/record/alert"
)

func shown(line ...alert.Span) string { return text(alert.Message{Lines: []alert.Line{line}})[1:] }

func TestNames(t *testing.T) {
	for name, c := range map[string][2]string{
		"a plain name":      {"https://A.test/u/eve_1", "`eve_1@a.test`"},
		"a domain as name":  {"https://a.test/u/spam.example", "`spam[.]example@a.test`"},
		"markup and a ping": {"https://a.test/u/%60x%20@all:y", "«https://a.test/u/%60x%20@all:y»"},
		"markup":            {"https://a.test/u/%60x:y", "`?x?y@a.test`"},
		"no address":        {"@room", "«@room»"},
		"no author":         {"", "`a.test`"},
	} {
		if got := shown(authorSpan(c[0], identity.Label{}, "a.test", false)); got != c[1] {
			t.Errorf("%s: got %s, want %s", name, got, c[1])
		}
	}
}

func TestOnlyWhatIsFilledIntoAReasonIsAStrangers(t *testing.T) {
	line := reason("See rule 1.2: {rule} on {host}, {item}", action.Values{Rule: "spam", Host: "a.test", Item: "https://a.test/1"}, false)
	if got := shown(line...); got != "See rule 1.2: spam on `a.test`, «https://a.test/1»" {
		t.Error(got)
	}
}

func TestLinksNeedProofAndAHostThatIsNotFlagged(t *testing.T) {
	const byLink = "[[rule]]\nname = 'r'\nwhen.link_domain = ['bad.test']\nthen = ['notify']\n"
	for name, c := range map[string]struct {
		rule, author, from string
		forged, linked     bool
	}{
		"a proven author":     {rule: rule("r", "'notify'"), author: "eve@a.test", from: "`eve@a.test`", linked: true},
		"a forged post":       {rule: rule("r", "'notify'"), author: "eve@a.test", from: "`eve@a.test`", forged: true},
		"a host in the text":  {rule: rule("r", "'notify'"), author: "eve@www.blogspam.example", from: "«eve@www.blogspam.example»"},
		"a host in the links": {rule: byLink, author: "eve@bad.test", from: "«eve@bad.test»"},
	} {
		t.Run(name, func(t *testing.T) {
			hook := &inbox{}
			f := newFixture(t, logTable+c.rule, hook)
			ev := f.post(c.author)
			ev.Content.Links = []string{"https://bad.test/offer"}
			if c.forged {
				ev = relayed(ev)
			}
			f.judge(ev)
			f.pass(time.Second)
			says(t, hook.last(), "From: "+c.from)
			if strings.Contains(text(hook.last()), "<") != c.linked {
				t.Error(text(hook.last()))
			}
		})
	}
}
