package policy

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/nodeinfo"
)

func fullEvent() *inspect.Event {
	ev := signed(alice, "Buy V\u0456agra now, at the class sale")
	ev.Types, ev.Community = []string{"Create", "Page"}, "https://l.example/c/news"
	ev.Carrier = inspect.Carrier{ID: ev.Community, Host: "l.example", Verified: true,
		IP: netip.MustParseAddr("192.0.2.7"), UserAgent: "Lemmy/0.19"}
	c := &ev.Content
	c.Title, c.CW, c.Alt, c.Other = []string{"Headline"}, []string{"warning"}, []string{"a cat"}, []string{"poll option"}
	c.Links = []string{"https://shop.bücher.example/x", "https://other.example/"}
	c.URL = c.Links[0]
	c.Mentions, c.Hashtags, c.Tags, c.Emoji = []string{"a", "b",
		"c"}, []string{"Deals"}, []string{"Rumor"}, []string{"blob", "blob@a.example"}
	c.Languages, c.Sensitive, c.Published = []string{"en-GB"}, true, noon().Add(-2*time.Hour)
	c.Images = []inspect.Image{{URL: "u", Role: inspect.RoleMedia, Blurhash: "LEHV6nWB2yk8pyo0adR*.7kCMdnj"},
		{URL: "e", Role: inspect.RoleEmoji}}
	return ev
}

type fakeRecords struct{}

func (fakeRecords) Strikes(context.Context, string) (int, int, error) { return 2, 7, nil }
func (fakeRecords) Labels(context.Context, string) ([]string, error)  { return []string{"gossip"}, nil }
func (fakeRecords) Account(context.Context, string) (bool, bool, bool, error) {
	return false, true, false, nil
}
func (fakeRecords) Followed(context.Context, string) (bool, error)        { return true, nil }
func (fakeRecords) Followers(context.Context, string) (int, error)        { return 4, nil }
func (fakeRecords) Posts(context.Context, string) (int, error)            { return 9, nil }
func (fakeRecords) Karma(context.Context, string) (int, error)            { return -5, nil }
func (fakeRecords) Domain(context.Context, string) (bool, bool, error)    { return false, true, nil }
func (fakeRecords) Reputation(context.Context, string) (int, bool, error) { return 3, true, nil }

func TestFields(t *testing.T) {
	l := &fakeLookups{
		profile: &inspect.Profile{Name: "alice", DisplayName: []string{"Alice A."}, Bio: []string{"gardens"},
			Published: noon().Add(-3 * span.Day),
			Birthday:  time.Date(2008, time.March, 2, 0, 0, 0, 0, time.UTC)},
		info: &nodeinfo.Info{Software: "lemmy", Version: "0.19.3-4-gabc", Name: "Home", Contact: []string{"admin@a.example"},
			OpenRegistrations: nodeinfo.Yes, Approval: nodeinfo.No, EmailVerification: nodeinfo.Yes, Users: 12},
		started: noon().Add(-2 * span.Day), first: noon().Add(-time.Hour),
	}
	tested := map[string]bool{"image.like": true, "history": true, "campaign": true, "strangers": true} // elsewhere
	tested["spam_score"] = true                                                                         // in fields_spam_test.go
	for _, f := range append(newcomerFields(newKinds()), reporterFields(newKinds())...) {
		tested[f.name] = true // in TestLocalFields
	}
	facts := l.facts()
	facts.Gate.Records, facts.Gate.Backend, facts.Gate.Reputation = fakeRecords{}, fakeRecords{}, fakeRecords{}
	facts.Gate.Counts = fakeRecords{}
	for want, tests := range map[Outcome][]string{
		Fired: {
			`text = 'viagra'`, `text = ['nothing', 'HEADLINE']`, `text = 'poll option'`, `text = 'other\.example'`,
			`text = { words = ["class sale"] }`,
			`text = 'buy(?= v)'`, `title = '^headline$'`, `body = 'buy'`, `cw = 'warn'`, `alt = 'cat'`, `link = '/x$'`,
			`link_domain = "xn--bcher-kva.example"`, `link_domain = ["BÜCHER.example."]`,
			`link_domain = "*.other.example"`, `link_domain = { regex = 'bücher' }`,
			`links = 2`, `links = "1 - 2"`, `mentions = ">= 3"`, `mentions = "!= 4"`, `hashtag = '^deals$'`,
			`tag = 'rumor'`, `emoji = '^blob@a\.example$'`,
			`language = "EN"`, `visibility = ["direct", "Public"]`, `sensitive = true`, `age = "1h - 3h"`,
			`locked = false`, `pinned = false`,
			`community = "!news@l.example"`, `community = "https://l.example/c/news"`, `community = 'new'`,
			`edited = false`, `type = "page"`, `kind = "post"`, `local = false`, `removed = false`,
			`image.count = 1`, `image.blurhash = "LEHV6nWB2yk8pyo0adR*.7kCMdnj"`,
			`image.blurhash = { hash = "LEHV6nWB2yk8pyo0adR*.7kCMdnk", similarity = 90 }`,
			`host = "a.example"`, `host = "l.example"`, `carrier.host = "l.example"`, `verified = true`,
			`carried = true`, `ip = ["192.0.2.0/28"]`, `user_agent = '^lemmy/'`,
			`author.id = "https://a.example/@alice"`, `author.id = '/users/a\w+$'`, `author.proven = true`,
			`author = { name = '^alice$', bot = false }`,
			`author.display_name = 'A\.'`, `author.bio = 'garden'`, `author.account_age = "< 1w"`,
			`author.age = "4y - 18y"`, `author.age = ">= 17y11mo"`,
			`author.known_for = "< 1d"`, `instance.known_for = ">= 1h"`, `instance.host = "example"`,
			`instance.name = 'home'`, `instance.contact = '^admin@'`,
			`instance.software = ["Lemmy", "piefed"]`, `instance.version = ">= 0.19.3"`,
			`instance.version = "0.19.0 - 0.19.4"`, `instance.open_registrations = true`,
			`instance.unstated = "captcha"`, `instance.version = { php = "> 0.19.3" }`, `url = '/x$'`, `id = '.'`,
			`instance.release = '^lemmy v0'`, `instance.approval = false`, `instance.email_verification = true`, `instance.users = "< 100"`,
			`prose = 'poll option'`, `hashtags = 1`, `author.followers = 4`, `author.posts = 9`,
			`author.strikes = 2`, `author.label = "gossip"`, `author.followed = true`, `author.karma = "< -4"`,
			`author.staff = false`, `author.banned = true`,
			`author.silenced = false`, `instance.blocked = false`, `instance.silenced = true`,
			`instance.censures = 3`, `instance.guaranteed = true`,
		},
		Missed: {
			`text = { words = ["ass"] }`, `title = 'buy'`, `body = 'headline'`, `link_domain = "her.example"`,
			`link_domain = "www.other.example"`, `links = "> 2"`,
			`instance.unstated = ["version", "approval"]`, `instance.version = { php = "< 0.19.3" }`, `url = 'other'`,
			`id = "https://a.example/other"`,
			`prose = 'other'`, `target = "alice@a.example"`,
			`language = "en-US"`, `age = "1h - 2h"`, `community = "ews@l.example"`, `carrier.host = "a.example"`,
			`instance.host = "l.example"`, `ip = "192.0.2.8"`,
			`author.id = "https://a.example/users/ali"`, `author.age = ">= 18y"`, `instance.version = "< 0.19.3"`,
			`author.known_for = "< 1h"`,
		},
		Unknown: {`instance.captcha = false`, `instance.description = '^$'`, `author.known_for = "< 3d"`,
			`author.known_for = "> 3d"`, `image.qr = '.'`, `image.text = '.'`, `author.avatar = false`},
	} {
		for _, test := range tests {
			name, _, _ := strings.Cut(test, " ")
			tested[name] = true
			if got := outcomes(t, dropWhen(t, "when."+test), fullEvent(), facts); got != string(want) {
				t.Errorf("%s: %s, want %s", test, got, want)
			}
		}
	}
	tested["author.name"], tested["author.bot"] = tested["author"], tested["author"]
	for _, f := range newFieldSet().all {
		if !tested[f.name] {
			t.Errorf("%s has no test", f.name)
		}
	}
}

func TestAgeTurnsOnTheBirthday(t *testing.T) {
	p := dropWhen(t, `when.author.age = "4y - 18y"`)
	for birthday, want := range map[string]string{"2008-03-02": "fired", "2008-03-01": "missed",
		"2022-03-01": "fired", "2022-03-02": "missed", "2030-01-01": "unknown", "0001-01-01": "unknown"} {
		born, err := time.Parse(time.DateOnly, birthday)
		if err != nil {
			t.Fatal(err)
		}
		got := outcomes(t, p, signed(alice, "x"), (&fakeLookups{profile: &inspect.Profile{Birthday: born}}).facts())
		if got != want {
			t.Errorf("born %s: %s, want %s", birthday, got, want)
		}
	}
}

func TestUnreadContentIsUnknown(t *testing.T) {
	ev := signed(alice, "")
	ev.Unread = true
	for rule, want := range map[string]string{
		`when.text = '^$'`: "unknown", `when.links = 0`: "unknown",
		"when.text = 'spam'\non_unknown = 'match'": "fired", `when.host = 'a.example'`: "fired",
	} {
		if got := outcomes(t, dropWhen(t, rule), ev, Facts{}); got != want {
			t.Errorf("%s: %s, want %s", rule, got, want)
		}
	}
}

func TestExplanationShowsTheSpan(t *testing.T) {
	d := dropWhen(t, "when.body = 'viagra'\nunless.not.mentions = 3").Evaluate(t.Context(), fullEvent(), noon(), Facts{})
	want := []Check{
		{Path: "when", Field: "body", Test: `"viagra"`, Result: "true",
			Value: "Buy V\u0456agra now, at the class sale", Match: "V\u0456agra", Note: "after folding", quotesContent: true},
		{Path: "unless.not", Field: "mentions", Test: "3", Result: "true", Value: "3"},
	}
	if got := d.Steps[0]; got.Source != "p.toml:1" || fmt.Sprint(got.Checks) != fmt.Sprint(want) {
		t.Errorf("got %+v", got)
	}
	got := d.Unquoted()[0].Checks
	if got[0].Value+got[0].Match != "" || got[1].Value != "3" || d.Steps[0].Checks[0].Match == "" {
		t.Errorf("unquoted: %+v", got)
	}
}

// Each value of treat_missing_data_as has rules that agree with every row of its table.
func TestLemmyAutomodDefederationTable(t *testing.T) {
	flags := []nodeinfo.Flag{nodeinfo.Yes, nodeinfo.No, nodeinfo.Unknown}
	for missing, lines := range map[string]string{
		"false": "when.instance.open_registrations = true\nunless.instance.captcha = true",
		"null":  "when.instance.open_registrations = true\nunless.instance.captcha = true\non_unknown = 'match'",
		"true": "when.instance.captcha = false\nwhen.instance.open_registrations = true\n" +
			"[[rule]]\nname = 'unsaid'\nthen = ['drop']\n" +
			"when.instance.captcha = false\nunless.instance.open_registrations = false",
	} {
		p := dropWhen(t, lines)
		for _, open := range flags {
			for _, captcha := range flags {
				exempt := captcha == nodeinfo.Yes || captcha == nodeinfo.Unknown && missing == "true"
				want := !exempt && (open == nodeinfo.Yes || open == nodeinfo.Unknown && missing != "false")
				facts := (&fakeLookups{info: &nodeinfo.Info{OpenRegistrations: open, Captcha: captcha}}).facts()
				if got := p.Evaluate(t.Context(), signed(alice, "x"), noon(), facts).Verdict == Drop; got != want {
					t.Errorf("missing data as %s, open %v, captcha %v: blocked = %t", missing, open, captcha, got)
				}
			}
		}
	}
	for missing, lines := range map[string]string{
		"false": "when.instance.software = 'lemmy'\nunless.instance.version = '>= 0.19.0'",
		"true":  "when.instance.software = 'lemmy'\nwhen.instance.version = '< 0.19.0'",
	} {
		for version, want := range map[string]bool{"0.18.5": true, "0.19.0-rc.1": true, "0.19.0": false,
			"": missing == "false", "unknown version": missing == "false"} {
			facts := (&fakeLookups{info: &nodeinfo.Info{Software: "lemmy", Version: version}}).facts()
			if got := dropWhen(t, lines).Evaluate(t.Context(), signed(alice, "x"), noon(), facts).Verdict == Drop; got != want {
				t.Errorf("missing data as %s, version %q: blocked = %t", missing, version, got)
			}
		}
	}
}
