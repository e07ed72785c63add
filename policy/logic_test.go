package policy

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/nodeinfo"
)

func TestThreeValuedLogic(t *testing.T) {
	// T, F and U are tests that are true, false and unknown; S is skipped.
	spell := strings.NewReplacer("T", "{ edited = false }", "F", "{ edited = true }", "U", "{ author.bot = true }",
		"S", "{ edited = true, only.edited = true }")
	for rule, want := range map[string]Outcome{
		"when = T": Fired, "when = F": Missed, "when = U": Unknown, "when = S": Missed,
		"when.not = T": Missed, "when.not = F": Fired, "when.not = U": Unknown, "when.not = S": Missed,
		"when.all = [T, T]": Fired, "when.all = [U, F]": Missed, "when.all = [T, U]": Unknown, "when.all = [U, T]": Unknown,
		"when.all = [S, T]": Fired, "when.all = [T, S]": Fired, "when.all = [S, S]": Missed, "when.all = [U, S]": Unknown,
		"when.any = [F, T]": Fired, "when.any = [U, T]": Fired, "when.any = [F, U]": Unknown, "when.any = [F, F]": Missed,
		"when.not.any = [S, F]": Fired, "when.not.any = [S, S]": Missed,
		"when.at_least = { n = 2, of = [T, F, T] }":                       Fired,
		"when.at_least = { n = 2, of = [T, F, U] }":                       Unknown,
		"when.at_least = { n = 2, of = [U, F, F] }":                       Missed,
		"when.at_least = { n = 2, of = [T, S, S] }":                       Missed,
		"when = { edited = false, only = U }":                             Unknown,
		"when = T\nunless = T":                                            Exempt,
		"when = T\nunless = F":                                            Fired,
		"when = T\nunless = U":                                            Fired,
		"when = T\nunless = S":                                            Fired,
		"when = U\non_unknown = 'match'":                                  Fired,
		"when = F\non_unknown = 'match'":                                  Missed,
		"when = U\nunless = T\non_unknown = 'match'":                      Exempt,
		"when.is = ['a', 'b']\n[condition]\na = T\nb.not.is = 'c'\nc = F": Fired,
	} {
		if got := outcomes(t, dropWhen(t, spell.Replace(rule)), signed(alice, "x"), Facts{}); got != string(want) {
			t.Errorf("%s: %s, want %s", rule, got, want)
		}
	}
}

// rules expands "name | line; line" into [[rule]] tables.
func rules(all ...string) string {
	var text string
	for _, r := range all {
		name, lines, _ := strings.Cut(r, " | ")
		text += "[[rule]]\nname = '" + name + "'\n" + strings.ReplaceAll(lines, "; ", "\n") + "\n"
	}
	return text
}

func TestFlow(t *testing.T) {
	const drop, reject, wait, pass = "then = ['drop']", "then = ['reject']", "then = ['defer']", "then = ['allow']"
	for _, tt := range []struct {
		name     string
		rules    []string
		verdict  Verdict
		outcomes string
	}{
		{"the strongest verdict holds", []string{"a | " + wait, "b | " + reject, "c | " + drop}, Reject, "fired fired fired"},
		{"drop beats defer", []string{"a | " + drop, "b | " + wait}, Drop, "fired fired"},
		{"allow ends evaluation", []string{"a | " + pass, "b | " + drop}, Forward, "fired skipped"},
		{"allow keeps what fired", []string{"a | " + drop, "b | " + pass, "c | " + reject}, Drop, "fired fired skipped"},
		{"the first in a group ends it",
			[]string{"a | group = 'g'; " + wait, "b | " + drop, "c | group = 'g'; " + reject}, Drop, "fired fired skipped"},
		{"a miss does not end a group",
			[]string{"a | group = 'g'; when.edited = true; " + wait, "b | group = 'g'; " + drop}, Drop, "missed fired"},
		{"next = rule stays in the group",
			[]string{"a | group = 'g'; next = 'rule'; " + wait, "b | group = 'g'; " + drop}, Drop, "fired fired"},
		{"stop", []string{"a | next = 'stop'; " + wait, "b | " + drop}, Defer, "fired skipped"},
		{"goto a rule", []string{"a | next = 'goto:c'", "b | " + reject, "c | " + drop}, Drop, "fired skipped fired"},
		{"goto a group", []string{"a | next = 'goto:g'", "b | " + reject, "c | group = 'g'; " + drop}, Drop, "fired skipped fired"},
		{"disabled", []string{"a | enabled = false; " + drop}, Forward, "skipped"},
		{"expired", []string{"a | expires = 2026-03-01T12:00:00Z; " + reject, "b | expires = 2026-03-02; " + drop}, Drop, "skipped fired"},
		{"another kind", []string{"a | on = 'comment'; " + drop}, Forward, "skipped"},
		{"an observed rule stops nothing", []string{"a | mode = 'observe'; " + drop}, Forward, "fired"},
		{"an observed rule shields nothing", []string{"a | mode = 'observe'; " + pass, "b | " + drop}, Drop, "fired fired"},
		{"only on an action", []string{"a | then = ['drop', 'reject']; reject.only.edited = true"}, Drop, "fired"},
		{"an unknown only skips the action", []string{"a | drop.only.author.bot = true; " + drop}, Forward, "fired"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p, ev := compile(t, rules(tt.rules...)), signed(alice, "x")
			if got := p.Evaluate(t.Context(), ev, noon(), Facts{}).Verdict; got != tt.verdict {
				t.Errorf("verdict %s, want %s", got, tt.verdict)
			}
			if got := outcomes(t, p, ev, Facts{}); got != tt.outcomes {
				t.Errorf("outcomes %q, want %q", got, tt.outcomes)
			}
		})
	}
}

func TestSomeKindsMustBeNamed(t *testing.T) {
	p := dropWhen(t, "when.host = 'a.example'")
	for _, kind := range []inspect.Kind{"post", "comment", "message", "profile", "community", "follow", "boost",
		"vote", "other", "report", "delete", "undo", "answer", "instance"} {
		ev := signed(alice, "x")
		ev.Kind = kind
		want := !slices.Contains([]inspect.Kind{"report", "delete", "undo", "answer", "instance"}, kind)
		if got := p.Evaluate(t.Context(), ev, noon(), Facts{}).Verdict == Drop; got != want {
			t.Errorf("%s: dropped = %t", kind, got)
		}
	}
}

func TestFactsAreLookedUpOnlyWhenNeededAndOnce(t *testing.T) {
	const drop = "; then = ['drop']"
	for name, tt := range map[string]struct {
		rules []string
		asked string
	}{
		"a cheap miss later in the table": {[]string{"a | when.author.bot = true; when.links = '> 0'" + drop}, ""},
		"a cheap hit later in any":        {[]string{"a | when.any = [{ author.bot = true }, { links = 0 }]" + drop}, ""},
		"a cheap miss deep inside": {
			[]string{"a | when.author.bot = true; when.not.any = [{ instance.users = 1 }, { links = 0 }]" + drop}, "",
		},
		"a cheap exemption":             {[]string{"a | when.author.bot = true; unless.host = 'a.example'" + drop}, ""},
		"an exemption from nothing":     {[]string{"a | when.links = 1; unless.author.bot = true" + drop}, ""},
		"a verdict that stands already": {[]string{"a | when.links = 0" + drop, "b | when.author.bot = true" + drop}, ""},
		"several rules on one profile": {
			[]string{"a | when.author.bot = false" + drop, "b | when.author.name = 'x'; then = ['reject']"}, "profile",
		},
		"a failure is not tried again": {
			[]string{"a | when.instance.users = 1" + drop, "b | when.instance.software = 'x'" + drop}, "nodeinfo",
		},
	} {
		l := &fakeLookups{profile: &inspect.Profile{Name: "alice"}}
		compile(t, rules(tt.rules...)).Evaluate(t.Context(), signed(alice, "x"), noon(), l.facts())
		if got := strings.Join(l.asked, " "); got != tt.asked {
			t.Errorf("%s: asked for %q, want %q", name, got, tt.asked)
		}
	}
}

func TestLateIsSetOnlyWhenTimeRanOut(t *testing.T) {
	p := dropWhen(t, "when.author.bot = true")
	ended, end := context.WithCancel(t.Context())
	end()
	if p.Evaluate(t.Context(), signed(alice, "x"), noon(), new(fakeLookups).facts()).Late {
		t.Error("a failure counts as late")
	}
	if !p.Evaluate(ended, signed(alice, "x"), noon(), new(fakeLookups).facts()).Late {
		t.Error("a spent budget does not count as late")
	}
}

func TestClaimsStopButNeverSpare(t *testing.T) {
	facts := (&fakeLookups{profile: &inspect.Profile{Name: "alice", Published: noon().Add(-1000 * time.Hour)},
		info: &nodeinfo.Info{Software: "lemmy"}}).facts()
	for _, test := range []string{"instance.host = 'a.example'", "host = 'a.example'",
		"author.id = 'alice@a.example'", "author.account_age = '> 1d'", "instance.software = 'lemmy'"} {
		for _, policy := range []string{
			rules("r | then = ['drop']; unless." + test),
			rules("r | then = ['drop']; when.not." + test),
			rules("r | then = ['drop']; drop.only.not." + test),
			rules("a | then = ['allow']; on_unknown = 'match'; when."+test, "r | then = ['drop']"),
			rules("a | next = 'stop'; when."+test, "r | then = ['drop']"),
		} {
			p := compile(t, policy)
			unverified := signed(alice, "x")
			unverified.Carrier.Verified, unverified.Proof = false, inspect.Unproven
			for ev, want := range map[*inspect.Event]Verdict{signed(alice, "x"): Forward,
				carriedBy("evil.example", signed(alice, "x")): Drop, unverified: Drop} {
				if got := p.Evaluate(t.Context(), ev, noon(), facts).Verdict; got != want {
					t.Errorf("%s from %+v: %s, want %s", policy, ev.Carrier, got, want)
				}
			}
		}
		got := outcomes(t, dropWhen(t, "when."+test), carriedBy("evil.example", signed(alice, "x")), facts)
		if got != "fired" {
			t.Errorf("when.%s on a claim: %s", test, got)
		}
	}
}

func TestAServerVouchesForItselfButNotForAnAccount(t *testing.T) {
	ev := carriedBy("a.example", signed(alice, "x"))
	ev.Proof = inspect.ProvenHost
	for test, want := range map[string]string{"instance.host = 'a.example'": "exempt",
		"carrier.host = 'a.example'": "exempt", "author.id = 'alice@a.example'": "fired"} {
		if got := outcomes(t, dropWhen(t, "unless."+test), ev, Facts{}); got != want {
			t.Errorf("%s: %s, want %s", test, got, want)
		}
	}
}
