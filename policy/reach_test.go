package policy

import (
	"fmt"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

// moderating returns a ban, a removal, the Undo of a ban and a report, each with a reason that quotes spam.
func moderating() []*inspect.Event {
	var all []*inspect.Event
	for _, what := range []struct {
		kind  inspect.Kind
		types string
	}{{inspect.KindOther, "Block"}, {inspect.KindDelete, "Delete"}, {inspect.KindUndo, "Undo Block"}, {inspect.KindReport, "Flag"}} {
		ev := signed(alice, "for spam")
		ev.Kind, ev.Types, ev.Moderation = what.kind, strings.Fields(what.types), what.kind != inspect.KindReport
		all = append(all, ev)
	}
	return all
}

func TestWhichRulesReachModerationAndReports(t *testing.T) {
	const drop, listed = "then = ['drop']; ", "then = ['drop']; when.host = 'a.example'"
	for _, tt := range []struct{ name, rules, want string }{
		{"a rule on text", drop + "when.text = 'spam'", "forward forward forward forward"},
		{"a rule on missing text", drop + "when.not.text = 'hello'", "forward forward forward forward"},
		{"a rule on the author", drop + "when.author.id = '" + alice + "'", "forward forward forward forward"},
		{"a rule on all but some text", drop + "unless.text = 'hello'", "forward forward forward forward"},
		{"host", listed, "drop drop drop forward"},
		{"carrier.host", drop + "when.carrier.host = 'a.example'", "drop drop drop forward"},
		{"instance.host", drop + "when.instance.host = 'a.example'", "drop drop drop forward"},
		{"another host", drop + "when.host = 'b.example'", "forward forward forward forward"},
		{"an allowlist", drop + "unless.host = 'b.example'", "drop drop drop forward"},
		{"server or text", drop + "when.any = [{ host = 'a.example' }, { text = 'x' }]", "drop drop drop forward"},
		{"another server or text", drop + "when.any = [{ host = 'b.example' }, { text = 'spam' }]", "forward forward forward forward"},
		{"server and text", listed + "; when.text = 'spam'; on_unknown = 'match'", "forward forward forward forward"},
		{"text in an action's only", listed + "; drop.only.text = 'spam'", "forward forward forward forward"},
		{"an unknown fact about the server", drop + "when.instance.users = '< 5'; on_unknown = 'match'", "drop drop drop forward"},
		{"an exemption", listed + "; unless.text = 'spam'", "forward forward forward forward"},
		{"holding a server", "then = ['hold']; when.host = 'a.example'", "hold forward forward forward"},
		{"a server's posts", listed + "; on = ['post']", "forward forward forward forward"},
		{"a rule on everything", "then = ['drop']", "drop forward forward forward"},
		{"on other", drop + "when.text = 'spam'; on = ['other']", "drop forward forward forward"},
		{"on delete and undo", drop + "when.text = 'spam'; on = ['delete', 'undo']", "forward drop drop forward"},
		{"a type", drop + "when.type = 'Block'; when.text = 'spam'", "drop forward forward forward"},
		{"another type or text", drop + "when.any = [{ type = 'Lock' }, { text = 'spam' }]", "forward forward forward forward"},
		{"an earlier allow", "then = ['allow']; when.text = 'spam' | " + listed, "forward forward forward forward"},
		{"an earlier allow of removals", "then = ['allow']; on = ['delete'] | " + listed, "drop forward drop forward"},
		{"an allow does not end the rules on reports",
			"then = ['allow']; when.host = 'a.example' | " + drop + "on = ['report']", "forward forward forward drop"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			var named []string
			for i, rule := range strings.Split(tt.rules, " | ") {
				named = append(named, fmt.Sprintf("r%d | %s", i, rule))
			}
			p := compile(t, rules(named...))
			var got []string
			for _, ev := range moderating() {
				outcomes(t, p, ev, Facts{})
				got = append(got, string(p.Evaluate(t.Context(), ev, noon(), Facts{}).Verdict))
			}
			if strings.Join(got, " ") != tt.want {
				t.Errorf("a ban, a removal, an unban and a report get %v, want %s", got, tt.want)
			}
		})
	}
}

func TestAPenaltyForAModeratorsReasonIsWarnedOf(t *testing.T) {
	for lines, want := range map[string]bool{
		"on = ['post', 'other']; when.text = 'spam'":               true,
		"on = ['delete']; when.link_domain = 's.example'":          true,
		"when.text = 'spam'":                                       false,
		"on = ['other']; when.text = 'spam'; when.type = 'Listen'": false,
	} {
		var report tomldoc.Report
		Compile(tomldoc.Parse("p.toml", []byte(rules("a | then = ['ban']; "+lines)), &report), &report, gatefacts.Options{Now: noon()})
		got := report.Warnings().Error()
		if report.Err() != nil || strings.Contains(got, "would ban another server's moderator") != want {
			t.Errorf("%s: got %q, %v", lines, got, report.Err())
		}
	}
}
