package onserver

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/testing/doubles/mastodon"
	"fedigate/internal/testing/doubles/misskey"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

// stage is a server that has the users moderator and helper.
type stage struct {
	*testing.T
	world *doubles.World
	env   alert.Env
}

type servers []doubles.Double

func allServers() servers {
	return slices.Concat(lemmy.Doubles(), mastodon.Doubles(), misskey.Doubles())
}

// stage serves a driver's double. On Lemmy, its community has the given visibility.
func (all servers) stage(t *testing.T, driver, visibility, token string) stage {
	s := stage{t, doubles.NewWorld(time.Now), channeltest.Env(t)}
	s.world.AddAccount(doubles.Account{URL: "https://home.test/u/helper", Name: "helper", Host: doubles.Domain, Stored: true})
	handler, err := all[slices.IndexFunc(all, func(d doubles.Double) bool {
		return d.Driver == driver
	})].Serve(s.world, testkit.CorpusIfAny(t, "api"))
	if err != nil {
		t.Fatal(err)
	}
	if server, ok := handler.(*lemmy.Server); ok {
		server.Visibility = visibility
	}
	s.env.Backend = drivers.Connect(drivers.Options{
		Settings: drivers.Settings{URL: channeltest.Serve(t, handler), Token: cmp.Or(token, doubles.BotToken)},
		Domain:   doubles.Domain, Transport: s.env.Transport, Store: s.env.Store, Now: time.Now, Log: s.env.Log,
	})
	t.Cleanup(func() {
		s.env.Backend.Close()
		s.world.Lock()
		defer s.world.Unlock()
		if len(s.world.Faults)+len(s.world.Fetched) > 0 {
			t.Errorf("broke the contract: %q; made the server fetch: %q", s.world.Faults, s.world.Fetched)
		}
	})
	return s
}

func (s stage) open(kind, keys string) []alert.Destination {
	return channeltest.Open(s.T, s.env, Kinds(), kind, keys)
}

func (s stage) items() []*doubles.Item {
	s.world.Lock()
	defer s.world.Unlock()
	return slices.Clone(s.world.Items)
}

// long is more than any server takes, and has the decision's id at its very end.
func long() alert.Message {
	m := channeltest.Message(channeltest.Hostile)
	m.Lines = append(slices.Repeat(m.Lines[:1], 200), m.Lines[1])
	return m
}

func (s stage) checkText(text string) {
	s.Helper()
	channeltest.Inert(s.T, strings.Replace(text, "@moderator ", "", 1))
	if !strings.Contains(text, channeltest.Decision) || !strings.Contains(text, "lines left out)") {
		s.Errorf("the end is cut off: %q", text)
	}
}

func TestEachUserGetsAMessageOnEveryServer(t *testing.T) {
	all := allServers()
	for _, driver := range drivers.Drivers() {
		t.Run(driver.Name, func(t *testing.T) {
			s := all.stage(t, driver.Name, "", "")
			users := s.open("message", `users = ["@Moderator", "helper", "nobody"]`)
			channeltest.Send(t, users[0], long())
			channeltest.Send(t, users[1], channeltest.Message("spam"))
			channeltest.Fails(t, users[2], channeltest.Message(""), api.Refused, `no active user "nobody"; check users`)
			items := s.items()
			if len(items) != 2 || items[0].To.Name != "moderator" || items[1].To.Name != "helper" {
				t.Fatalf("the server has %+v", items)
			}
			s.checkText(items[0].Text)
			want := map[backend.Markup]string{
				backend.PlainText: "post (https[:]//far[.]test/post/1)", backend.Markdown: " [post](" + channeltest.Link + ")",
				backend.MFM: "?[post](" + channeltest.Link + ")",
			}[driver.Markup]
			if !strings.HasSuffix(items[1].Text, want) {
				t.Errorf("the link is not %s in %q", want, items[1].Text)
			}
			dead := all.stage(t, driver.Name, "", "s3cret").open("message", "users = 'nobody'")[0]
			channeltest.Fails(t, dead, channeltest.Message(""), api.Unauthorized, "check the credentials in [backend]")
		})
	}
}

func TestAPostIsNeverMorePublicThanAsked(t *testing.T) {
	const (
		direct    = "audience = ['moderator', 'nobody', 'helper']\n"
		news      = "community = 'news'\n"
		local     = "local_only = true\n"
		followers = "visibility = 'followers'\n"
		public    = "visibility = 'public'\n"
	)
	all := allServers()
	for _, c := range []struct{ name, driver, community, keys, posted, refusal string }{
		{name: "direct by default", driver: "Mastodon", keys: direct + local, posted: "direct false [moderator helper]"},
		{name: "direct by default", driver: "GoToSocial", keys: direct, posted: "direct false [moderator helper]"},
		{name: "direct by default", driver: "Akkoma", keys: direct, posted: "direct false [moderator helper]"},
		{name: "direct by default", driver: "Misskey", keys: direct, posted: "specified false [moderator helper]"},
		{name: "followers", driver: "Mastodon", keys: followers, posted: "private false []"},
		{name: "local followers", driver: "GoToSocial", keys: followers + local, posted: "private true []"},
		{
			name: "local followers, and an audience", driver: "Sharkey", keys: followers + local + direct,
			posted: "followers true [moderator helper]",
		},
		{name: "local and public", driver: "Akkoma", keys: public + local, posted: "local true []"},
		{
			name: "no local followers", driver: "Akkoma", keys: followers + local,
			refusal: `cannot keep a post with visibility = "followers" local`,
		},
		{name: "nothing local", driver: "Mastodon", keys: public + local, refusal: "leave local_only out"},
		{name: "no communities", driver: "Mastodon", keys: news, refusal: "has no communities"},
		{name: "no communities", driver: "Misskey", keys: news, refusal: "has no communities"},
		{name: "nobody left", driver: "Misskey", keys: "audience = 'nobody'", refusal: "check audience"},
		{
			name: "no room", driver: "Mastodon",
			keys: direct + "template = '" + strings.Repeat("x", 480) + "{body}'", refusal: "shorten template",
		},
		{name: "no audience", driver: "Lemmy 0.19", keys: direct, refusal: "set community in place of audience"},
		{
			name: "a public community by default", driver: "Lemmy 0.19", community: "Public", keys: news,
			refusal: `accept that with visibility = "public"`,
		},
		{name: "a community that does not say", driver: "PieFed", keys: news, refusal: "the community is public"},
		{name: "a federated community", driver: "Lemmy 1.0", community: "private", keys: news + local, refusal: "leave local_only out"},
		{name: "an unknown community", driver: "Lemmy 0.19", keys: "community = 'other'", refusal: `no community "other"`},
		{name: "a private community", driver: "Lemmy 1.0", community: "private", keys: news},
		{name: "a local community", driver: "Lemmy 0.19", community: "LocalOnly", keys: news + public + local},
		{name: "a public community", driver: "Lemmy 0.18", keys: news + public},
		{name: "a public community", driver: "PieFed", keys: news + public},
	} {
		t.Run(c.driver+": "+c.name, func(t *testing.T) {
			s, m := all.stage(t, c.driver, c.community, ""), long()
			d := s.open("post", "cw = 'Moderation'\n"+c.keys)[0]
			if c.refusal != "" {
				channeltest.Fails(t, d, channeltest.Message(""), api.Refused, c.refusal)
				if len(s.items()) > 0 {
					t.Error("it was posted all the same")
				}
				return
			}
			channeltest.Send(t, d, m)
			item := s.items()[0]
			s.checkText(item.Text)
			p, names := item.Posted, []string{}
			for _, a := range p.Notified {
				names = append(names, a.Name)
			}
			inCommunity := p.Title == m.Title && strings.HasPrefix(item.Text, "::: spoiler Moderation\n") &&
				strings.HasSuffix(item.Text, "\n:::")
			got := fmt.Sprint(p.Visibility, " ", p.LocalOnly, " ", names)
			if c.posted == "" && !inCommunity || c.posted != "" && (got != c.posted || p.Warning != "Moderation") {
				t.Errorf("posted as %s: %+v", got, p)
			}
		})
	}
}

func TestOneKeyMakesOneStatusForEachDestination(t *testing.T) {
	s, m := allServers().stage(t, "Mastodon", "", ""), channeltest.Message("{title}")
	post := s.open("post", "audience = 'helper'\ntemplate = '{body} / {title}'")[0]
	for _, d := range append(s.open("message", "users = ['moderator', 'helper']"), post, post) {
		channeltest.Send(t, d, m)
	}
	items := s.items()
	if len(items) != 3 || !strings.HasPrefix(items[2].Text, "@helper Quote: {title}\n") ||
		!strings.HasSuffix(items[2].Text, " / "+m.Title) {
		t.Errorf("the server has %d, the last %+v", len(items), items[len(items)-1])
	}
}

func TestBadSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "message", map[string]string{"": "users is missing", "users = 'a@far.test'": "without a host"})
	channeltest.Rejects(t, Kinds(), "post", map[string]string{
		"":                                       "audience is missing",
		"visibility = 'home'":                    `unknown value "home"`,
		"community = 'a@far.test'":               "without a host",
		"community = 'a'\naudience = 'b'":        "does not go with community",
		"community = 'a'\nvisibility = 'direct'": "cannot be direct",
		`cw = "a\nb"`:                            "must be one line",
		"template = '{title}'":                   "must have {body} once",
		"template = '{body} {rule}'":             "has {rule}, but only",
	})
	for kind, keys := range map[string]string{"message": "users = 'a'", "post": "audience = 'a'"} {
		setup, _ := channeltest.Read(Kinds(), kind, keys)
		if _, err := setup.Open(alert.Env{}); err == nil || !strings.Contains(err.Error(), "[backend], so add that table") {
			t.Errorf("%s without a backend: %v", kind, err)
		}
	}
}
