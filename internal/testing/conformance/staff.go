package conformance

import (
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

// toggle does a Call and undoes it, and checks each against the World.
func (s contentSuite) toggle(c backend.Call, inForce func() bool) {
	s.Helper()
	c.Text, c.Key = "Conformance test", string(c.Op)
	receipt, err := s.suite.Bot.Do(s.Context(), c)
	s.expect(string(c.Op), err, s.errIfUndeclared(c.Op))
	if err != nil {
		return
	}
	if !inForce() {
		s.Errorf("%q is not in force", c.Op)
	}

	_, err = s.suite.Bot.Do(s.Context(), c)
	s.expect("again", err, backend.ErrAlready)
	s.expect("Undo", s.suite.Bot.Undo(s.Context(), c, receipt), nil)
	if inForce() {
		s.Errorf("%q is still in force", c.Op)
	}
}

func (s contentSuite) communities() {
	s.skipUnless(backend.Communities)
	_, cursor := s.poll(backend.Communities, "")
	var c *doubles.Community
	s.change(func(w *doubles.World) {
		c = w.AddCommunity(doubles.Community{
			URL:         "https://home.test/c/pills",
			Name:        "pills",
			Title:       "Pills",
			Description: "cheap",
			Moderators:  []*doubles.Account{s.user},
		})
	})

	entries, _ := s.poll(backend.Communities, cursor)
	if len(entries) != 1 {
		s.Fatalf("%d new communities", len(entries))
	}

	e := entries[0]
	rightItem := e.Kind == inspect.KindCommunity && e.Item.Group && e.Item.URL == c.URL
	rightAuthor := e.Author.URL == c.URL && e.Author.Name == "pills"
	rightText := e.Title == "Pills" && strings.Contains(e.Body, "cheap")
	if !rightItem || !rightAuthor || !rightText || s.entry(c.URL).Item != e.Item {
		s.Errorf("a community: %+v", e)
	}

	mods, err := s.content.Moderators(s.Context(), e.Item)
	if err != nil || len(mods) != 1 || mods[0].URL != s.user.URL {
		s.Errorf("its moderators: %+v, %v", mods, err)
	}
	s.toggle(backend.Call{Op: backend.RemoveCommunity, Item: e.Item}, func() bool { return c.Removed })
}

func (s contentSuite) appointments() {
	user, post := s.person("local").Account, s.entry(s.PostItem.URL)
	s.toggle(backend.Call{Op: backend.PinSite, Account: post.Author.Account, Item: post.Item}, func() bool {
		return s.PostItem.PinnedOnSite
	})
	s.toggle(backend.Call{Op: backend.Moderator, Account: user, Community: doubles.CommunityURL}, func() bool {
		return slices.Contains(s.World.Communities[0].Moderators, s.user)
	})
	s.toggle(backend.Call{Op: backend.Admin, Account: user}, func() bool { return s.user.Admin })
}

func (s contentSuite) allowlist() {
	s.skipUnless(backend.AllowHost)
	c := backend.Call{Op: backend.AllowHost, Domains: []string{"new.test"}, Text: "Friends", Key: "first"}
	_, err := s.suite.Bot.Do(s.Context(), c)
	s.expect("without an allowlist", err, backend.ErrAlready)
	if len(s.World.Allowed) > 0 {
		s.Fatal("it started an allowlist")
	}
	s.change(func(w *doubles.World) { w.Allowed = []string{"a.test"} })
	s.toggle(c, func() bool { return slices.Contains(s.World.Allowed, "new.test") })
	if !slices.Equal(s.World.Allowed, []string{"a.test"}) {
		s.Errorf("the allowlist is now %q", s.World.Allowed)
	}
}

func (s contentSuite) fetch() {
	s.skipUnless(backend.Fetch)
	var item *doubles.Item
	s.change(func(w *doubles.World) {
		item = w.AddItem(doubles.Item{URL: "https://a.test/post/held", Author: s.Account})
	})
	_, err := s.suite.Bot.Do(s.Context(), backend.Call{Op: backend.Fetch, Item: backend.Item{URL: item.URL}})
	s.expect("Fetch", err, nil)
	if !item.Stored {
		s.Error("the server does not have it")
	}

	_, err = s.suite.Bot.Do(s.Context(), backend.Call{
		Op:   backend.Fetch,
		Item: backend.Item{URL: "https://a.test/post/gone"},
	})
	s.expect("Fetch of what is gone", err, backend.ErrUnknown)
}

// undoByAnyone checks that the gate can undo what another admin did, if the Call asks for that.
func (s contentSuite) undoByAnyone() {
	post := s.entry(s.PostItem.URL)
	for op, inForce := range map[backend.Op]func() bool{
		backend.Ban:          func() bool { return s.Account.Banned },
		backend.Remove:       func() bool { return s.PostItem.Removed },
		backend.Lock:         func() bool { return s.PostItem.Locked },
		backend.Pin:          func() bool { return s.PostItem.Pinned },
		backend.CommunityBan: func() bool { return len(s.Account.CommunityBans) > 0 },
		backend.BlockHost:    func() bool { return len(s.World.Blocks) > 0 },
	} {
		if can := s.suite.Driver.Can[op]; s.errIfUndeclared(op) != nil || can.Final || can.OneWay {
			continue
		}
		c := backend.Call{
			Op:        op,
			Account:   post.Author.Account,
			Item:      post.Item,
			Community: doubles.CommunityURL,
			Domains:   []string{"c.test"},
			Text:      "Theirs",
			Key:       string(op),
		}
		_, err := s.suite.Human.Do(s.Context(), c)
		s.expect(string(op), err, nil)
		c.ByAnyone, c.Key = true, c.Key+"back"
		s.expect("Undo "+string(op), s.suite.Bot.Undo(s.Context(), c, backend.Receipt{}), nil)
		if inForce() {
			s.Errorf("%q is still in force", op)
		}
	}
}

func (s contentSuite) webhook() {
	hook := s.suite.Driver.Webhook
	if hook == nil {
		s.Skip("it has no webhook")
	}

	notify := func(about doubles.Record) backend.Entry {
		s.World.Lock()
		header, body := s.double.Hook(s.World, about, "secret")
		s.World.Unlock()
		if !hook.Authentic(header, body, "secret") || hook.Authentic(header, body, "another") ||
			hook.Authentic(nil, body, "secret") {
			s.Error("it does not tell who knows the secret")
		}
		entries, err := s.content.ReadWebhook(s.Context(), body)
		s.expect("Notified", err, nil)
		if len(entries) != 1 {
			s.Fatalf("%d entries for %+v", len(entries), about)
		}
		return entries[0]
	}

	post := s.write("hello", nil)
	for _, item := range []*doubles.Item{post, s.write("reply", post)} {
		got, want := notify(item), s.entry(item.URL)
		if got.Item != want.Item || got.Kind != want.Kind || got.Body != want.Body || got.Author.URL != s.user.URL {
			s.Errorf("told of %+v, but the API has %+v", got, want)
		}
	}

	e := notify(s.addAccount(doubles.Account{Name: "fresh", Email: "fresh@mail.test"}))
	if e.Kind != inspect.KindSignup || e.Author.Email != "fresh@mail.test" || e.Author.URL != s.person("fresh").URL {
		s.Errorf("a sign-up: %+v", e)
	}

	var report *doubles.Report
	s.change(func(w *doubles.World) {
		report = w.AddReport(doubles.Report{By: s.user, About: s.Account, Item: s.PostItem, Text: "spam"})
	})

	e = notify(report)
	if e.Kind != inspect.KindReport || e.Author.URL != s.user.URL ||
		e.Reported.Item.URL != s.PostItem.URL {
		s.Errorf("a report: %+v", e)
	}
}
