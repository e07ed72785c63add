package policy

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
	"fedigate/internal/match/gatefacts"
)

const neighbour = "https://home.example/u/bea"

func localPost() *inspect.Event {
	ev := signed(neighbour, "spam")
	ev.Local, ev.Stored, ev.Profile = true, true, &inspect.Profile{ID: neighbour, Published: noon().Add(-time.Hour)}
	return ev
}

func signUp(a inspect.Applicant) *inspect.Event {
	ev := localPost()
	ev.Kind, ev.Applicant, ev.Carrier.IP = inspect.KindSignup, &a, netip.MustParseAddr("192.0.2.7")
	return ev
}

// fakeStaff knows one member of staff, who is also the only one with a label and a first post.
type fakeStaff struct{ fakeRecords }

func (fakeStaff) Account(_ context.Context, id string) (bool, bool, bool, error) {
	return id == neighbour, false, false, nil
}

func (fakeStaff) Labels(_ context.Context, id string) ([]string, error) {
	return map[string][]string{neighbour: {"trusted"}}[id], nil
}
func (fakeStaff) First(_ context.Context, id, _ string) (bool, error) { return id == neighbour, nil }

func TestLocalFields(t *testing.T) {
	report, applied := localPost(), signUp(inspect.Applicant{Email: "bea@mail.example", Answer: "Hello", Pending: true})
	report.Kind, report.Reported = inspect.KindReport, &inspect.Reported{Author: alice}
	tested := map[string]bool{}
	for _, tt := range []struct {
		test string
		ev   *inspect.Event
		want Outcome
	}{
		{`first = true`, localPost(), Fired},
		{`first = true`, signed(alice, ""), Missed},
		{`author.known_for = "< 2h"`, localPost(), Fired},
		{`author.email = '@mail'`, applied, Fired},
		{`author.email = '^$'`, signUp(inspect.Applicant{}), Unknown},
		{`author.email = '^$'`, localPost(), Unknown},
		{`author.email_domain = 'mail.example'`, applied, Fired},
		{`author.email_domain = 'mail.example'`, signUp(inspect.Applicant{}), Unknown},
		{`author.answer = '^hello$'`, applied, Fired},
		{`author.answer = '^$'`, signUp(inspect.Applicant{Pending: true}), Fired},
		{`author.answer = '^$'`, signUp(inspect.Applicant{}), Unknown},
		{`reporter.id = "bea@home.example"`, report, Fired},
		{`reporter.id = "alice@a.example"`, report, Missed},
		{`reporter.id = "bea@home.example"`, localPost(), Unknown},
		{`reporter.local = true`, report, Fired},
		{`reporter.label = "trusted"`, report, Fired},
		{`reporter.staff = true`, report, Fired},
		{`author.id = "alice@a.example"`, report, Fired},
		{`author.staff = true`, report, Missed},
		{`author.label = "trusted"`, report, Missed},
	} {
		name, _, _ := strings.Cut(tt.test, " ")
		tested[name] = true
		p := dropWhen(t, "on = ['post', 'signup', 'report']\nwhen."+tt.test)
		got := outcomes(t, p, tt.ev, Facts{Gate: gatefacts.Facts{Records: fakeStaff{}, Backend: fakeStaff{}, FirstItems: fakeStaff{}}})
		if got != string(tt.want) {
			t.Errorf("%s of a %s: %s, want %s", tt.test, tt.ev.Kind, got, tt.want)
		}
	}
	for _, f := range append(newcomerFields(newKinds()), reporterFields(newKinds())...) {
		if !tested[f.name] {
			t.Errorf("%s has no test", f.name)
		}
	}
}

func TestRulesOnOtherServersLeaveLocalUsersAlone(t *testing.T) {
	const drop, pass = "; then = ['drop']", "; then = ['allow']"
	for name, tt := range map[string]struct {
		rules string
		want  Verdict
	}{
		"an allowlist":              {rules("a | unless.host = 'friends.example'" + drop), Forward},
		"an allowlist under not":    {rules("a | when.not.instance.host = 'friends.example'" + drop), Forward},
		"an allowlist of two rules": {rules("a | when.host = 'friends.example'"+pass, "b | reason = 'x'"+drop), Forward},
		"the worst assumed": {
			rules("a | when.text = 'spam'; when.instance.captcha = false; on_unknown = 'match'" + drop), Forward,
		},
		"the worst assumed, in unless": {rules("a | when.text = 'spam'; unless.instance.captcha = true" + drop), Forward},
		"content, but for friends":     {rules("a | when.text = 'spam'; unless.host = 'friends.example'" + drop), Drop},
		"content or a server's facts":  {rules("a | when.any = [{ text = 'spam' }, { instance.captcha = false }]" + drop), Drop},
		"no when, but no server":       {rules("a | unless.text = 'ham'" + drop), Drop},
		"asked for":                    {rules("a | when.local = true; unless.host = 'friends.example'" + drop), Drop},
	} {
		p := compile(t, tt.rules)
		if got := p.Evaluate(t.Context(), localPost(), noon(), Facts{}).Verdict; got != tt.want {
			t.Errorf("%s: %s, want %s", name, got, tt.want)
		}
		got := p.Evaluate(t.Context(), signed(alice, "spam"), noon(), Facts{}).Verdict
		if got != Drop && name != "asked for" {
			t.Errorf("%s: %s of a remote post", name, got)
		}
	}
}

func TestWhatAVerdictComesToWaitsForAnExemption(t *testing.T) {
	const drop = "b | when.text = 'spam'; then = ['drop']"
	for text, want := range map[string]bool{
		rules(drop): false,
		rules(drop + "; unless.author.karma = '> 5'"):                        true,
		rules("a | when.author.karma = '> 5'; then = ['allow']", drop):       true,
		rules("a | when.instance.guaranteed = true; then = ['allow']", drop): false, // never known of this server
	} {
		steps := compile(t, text).Evaluate(t.Context(), localPost(), noon(), Facts{}).Steps
		if r := steps[len(steps)-1].Request(action.Remove, "x"); r.Rule != "b" || r.Waits != want {
			t.Errorf("%s\n%+v", text, r)
		}
	}
}

func TestAnApplicantsDetailsCanBeWithheld(t *testing.T) {
	p := dropWhen(t, "on = 'signup'\nwhen = { author.email = 'mail', author.answer = 'ell', ip = '192.0.2.0/24' }")
	d := p.Evaluate(t.Context(), signUp(inspect.Applicant{Email: "bea@mail.example", Answer: "Hello"}), noon(), Facts{})
	for _, detail := range []string{"bea@mail", "Hello", "192.0.2.7"} {
		if !strings.Contains(fmt.Sprint(d.Steps), detail) || strings.Contains(fmt.Sprint(d.Unquoted()), detail) {
			t.Errorf("%s: %v, and withheld: %v", detail, d.Steps, d.Unquoted())
		}
	}
}

func TestLintsOfLocalRules(t *testing.T) {
	const onReport, ban = "a | on = 'report'; ", "; then = ['ban']"
	for text, want := range map[string]string{
		onReport + "when.text = 'spam'" + ban:                                               `would let anyone ban anyone`,
		onReport + "unless.reporter.id = 'troll@a.example'" + ban:                           `may let anyone ban anyone`,
		onReport + "when.reporter.local = false" + ban:                                      `may let anyone ban anyone`,
		onReport + "when.any = [{ reporter.staff = true }, { text = 'x' }]" + ban:           `may let anyone ban anyone`,
		"a | when.links = 1; then = ['approve']":                                            `cannot approve without on = "signup"`,
		"a | when.links = 1; then = ['appoint']":                                            `only a moderator can "appoint"`,
		"a | when.reporter.staff = true; then = ['drop']":                                   `reporter.staff needs on = "report"`,
		"a | when.author.email = 'x'; then = ['drop']":                                      `author.email needs on = "signup"`,
		"a | on = 'signup'; when.author.email = 'x'; then = ['defer']":                      `cannot defer a sign-up`,
		"a | when.links = 1; then = ['drop', 'lock']":                                       `the server has nothing to lock`,
		"a | when.links = 1; when.local = true; then = ['drop', 'lock']":                    ``,
		"a | on = 'signup'; when.author.email = 'x'; then = ['drop']":                       ``,
		onReport + "when.reporter.staff = true; when.text = 'x'" + ban:                      ``,
		onReport + "when.text = 'x'; ban.only.reporter.staff = true" + ban:                  ``,
		onReport + "when.any = [{ reporter.staff = true }, { reporter.label = 'x' }]" + ban: ``,
	} {
		var report tomldoc.Report
		Compile(tomldoc.Parse("p.toml", []byte(rules(text)), &report), &report, gatefacts.Options{Now: noon()})
		got := report.Warnings().Error()
		if err := report.Err(); err != nil {
			got += err.Error()
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngot %q\nwant %q", text, got, want)
		}
	}
}
