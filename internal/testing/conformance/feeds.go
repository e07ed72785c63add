package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

func (s contentSuite) burst() {
	s.skipUnless(backend.Posts)
	old := s.write("old", nil)
	s.change(func(*doubles.World) { old.Pinned, old.PinnedOnSite = true, true })
	feeds := slices.DeleteFunc([]backend.Op{backend.Posts, backend.Comments}, func(op backend.Op) bool {
		return s.errIfUndeclared(op) != nil
	})

	cursors := map[backend.Op]string{}
	pollAll := func() (all []backend.Entry) {
		for _, feed := range feeds {
			var entries []backend.Entry
			entries, cursors[feed] = s.poll(feed, cursors[feed])
			all = append(all, entries...)
		}
		return all
	}

	s.expectItems("at the start", pollAll())
	var written []*doubles.Item
	for i := range 130 {
		written = append(written, s.write(fmt.Sprint("post ", i), nil), s.write(fmt.Sprint("comment ", i), old))
	}

	s.change(func(w *doubles.World) {
		written = append(written,
			w.AddItem(doubles.Item{
				URL:    "https://a.test/post/fetched",
				Author: s.Account,
				Text:   "post from afar",
				Stored: true,
			}))
	})

	entries := pollAll()
	s.expectItems("after the burst", entries, written...)
	for _, e := range entries {
		remote := e.Item.URL == "https://a.test/post/fetched"
		author := s.user
		if remote {
			author = s.Account
		}
		rightText := strings.Contains(e.Title+e.Body, string(e.Kind)+" ")
		rightAuthor := e.Author.URL == author.URL && e.Author.Local != remote && e.Author.ID != ""
		if !rightText || !rightAuthor || e.Published.IsZero() {
			s.Fatalf("an entry: %+v", e)
		}
	}

	pollAll() // a driver may repeat its last entries once
	s.expectItems("with nothing new", pollAll())
}

func (s contentSuite) listings() {
	post := s.write("first", nil)
	top, beside := s.write("top", post), s.write("beside", post)
	below := []*doubles.Item{s.write("below", top)}
	for range 110 {
		below = append(below, s.write("deeper", below[min(len(below)-1, 5)]))
	}

	s.expectItems("below a comment", s.list(backend.Query{Thread: s.entry(top.URL).Item}), below...)
	s.expectItems("below a post", s.list(backend.Query{Thread: s.entry(post.URL).Item}), append(below, top, beside)...)
	s.expectItems("by an author", s.list(backend.Query{Author: s.person("local").Account}),
		append(below, top, beside, post)...)

	s.skipUnless(backend.Posts)
	s.change(func(w *doubles.World) { post.Text, post.Edited = "changed", w.Now().Add(time.Second) })
	entries := s.list(backend.Query{Feed: backend.Posts, Local: true})
	i := slices.IndexFunc(entries, func(e backend.Entry) bool { return e.Item.URL == post.URL })
	if i < 0 || !strings.Contains(entries[i].Body, "changed") {
		s.Errorf("the edit is not among %d entries", len(entries))
	}
}

func (s contentSuite) find() {
	post := s.write("hello", nil)
	e := s.entry(post.URL)
	if e.Kind != inspect.KindPost || e.Item.ID == "" || e.Author.URL != s.user.URL || !strings.Contains(e.Body, "hello") {
		s.Errorf("a local post: %+v", e)
	}

	e = s.entry(s.CommentItem.URL)
	if e.Kind != inspect.KindComment || e.Author.URL != s.Account.URL {
		s.Errorf("a remote comment: %+v", e)
	}

	_, err := s.content.Find(s.Context(), s.DroppedItem.URL)
	s.expect("a dropped post", err, backend.ErrUnknown)
	names := map[string]*doubles.Account{
		"local":                   s.user,
		"local@" + doubles.Domain: s.user,
		s.user.URL:                s.user,
		"spammer@a.test":          s.Account,
	}

	for name, want := range names {
		p := s.person(name)
		if p.URL != want.URL || p.ID == "" || p.Local != (want == s.user) || p.Staff {
			s.Errorf("Person(%s): %+v", name, p)
		}
	}
	if !s.person(doubles.HumanName).Staff {
		s.Error("an admin is not staff")
	}

	_, err = s.content.Person(s.Context(), "stranger@b.test")
	s.expect("a stranger", err, backend.ErrUnknown)
	if len(s.World.Fetched) > 0 {
		s.Errorf("it made the server fetch %q", s.World.Fetched)
	}

	// Rules reach a local author as they do any other.
	a, err := s.suite.Bot.Account(s.Context(), backend.Who{ID: s.user.URL, Host: doubles.Domain, Name: "local"}, false)
	if err != nil || a.ID != s.person("local").ID {
		s.Errorf("a local account: %+v, %v", a, err)
	}

	item, err := s.suite.Bot.Item(s.Context(), a, post.URL)
	if err != nil || item.ID != s.entry(post.URL).Item.ID {
		s.Errorf("a local item: %+v, %v", item, err)
	}
}

func (s contentSuite) signups() {
	s.skipUnless(backend.Signups)
	applies := s.errIfUndeclared(backend.Approve) == nil
	_, cursor := s.poll(backend.Signups, "")
	accounts := map[string]*doubles.Account{}
	for i := range 120 {
		name := fmt.Sprint("new", i)
		accounts[name] = s.addAccount(doubles.Account{
			Name:    name,
			Email:   name + "@mail.test",
			Answer:  "I am " + name,
			Applied: applies,
			Pending: applies,
		})
	}

	entries, _ := s.poll(backend.Signups, cursor)
	met := map[string]backend.Person{}
	for _, e := range entries {
		p := e.Author
		met[p.Name] = p
		rightAccount := p.URL == accounts[p.Name].URL && p.Email == p.Name+"@mail.test"
		rightApplication := p.Pending == applies && (!applies || p.Answer == "I am "+p.Name)
		if e.Kind != inspect.KindSignup || !rightAccount || !rightApplication {
			s.Fatalf("a sign-up: %+v", e)
		}
	}
	if len(met) != len(accounts) {
		s.Fatalf("%d of %d sign-ups", len(met), len(accounts))
	}

	for name, op := range map[string]backend.Op{"new1": backend.Approve, "new2": backend.Deny} {
		if s.errIfUndeclared(op) != nil {
			continue
		}
		p := met[name]
		again := s.person(name)
		if !again.Pending || again.ID != p.ID || again.Application != p.Application {
			s.Errorf("an applicant by name: %+v", again)
		}
		c := backend.Call{Op: op, Account: p.Account, Item: backend.Item{ID: p.Application}, Text: "Thank you", Key: name}
		_, err := s.suite.Bot.Do(s.Context(), c)
		s.expect(string(op), err, nil)
		if accounts[name].Pending || accounts[name].Denied != (op == backend.Deny) {
			s.Errorf("after %s: %+v", op, accounts[name])
		}
		// What a moderator has decided stands.
		opposite := map[backend.Op]backend.Op{backend.Approve: backend.Deny, backend.Deny: backend.Approve}
		c.Op, c.Key = opposite[op], name+"again"
		_, err = s.suite.Bot.Do(s.Context(), c)
		if s.errIfUndeclared(c.Op) == nil && !errors.Is(err, backend.ErrAlready) && !errors.Is(err, backend.ErrUnknown) {
			s.Errorf("%s after %s: %v", c.Op, op, err)
		}
	}
}

func (s contentSuite) reports() {
	s.skipUnless(backend.Reports)
	_, cursor := s.poll(backend.Reports, "")
	s.change(func(w *doubles.World) {
		for i := range 120 {
			item := []*doubles.Item{s.PostItem, s.CommentItem}[i%2]
			w.AddReport(doubles.Report{By: s.user, About: s.Account, Item: item, Text: fmt.Sprint("reason ", i)})
		}
	})

	entries, _ := s.poll(backend.Reports, cursor)
	ids := map[string]bool{}
	for _, e := range entries {
		ids[e.Item.ID] = true
		rightReport := e.Kind == inspect.KindReport && e.Author.URL == s.user.URL && strings.Contains(e.Body, "reason ")
		rightTarget := e.Reported != nil && e.Reported.Author.URL == s.Account.URL &&
			slices.Contains([]string{s.PostItem.URL, s.CommentItem.URL}, e.Reported.Item.URL)
		if !rightReport || !rightTarget {
			s.Fatalf("a report: %+v on %+v", e, e.Reported)
		}
	}
	if len(ids) != 120 {
		s.Errorf("%d of 120 reports have an id of their own", len(ids))
	}
}

func (s contentSuite) restorations() {
	s.skipUnless(backend.Restorations)
	_, cursor := s.poll(backend.Restorations, "")
	for _, item := range []*doubles.Item{s.PostItem, s.CommentItem} {
		e := s.entry(item.URL)
		_, err := s.suite.Bot.Do(s.Context(), backend.Call{
			Op:      backend.Remove,
			Account: e.Author.Account,
			Item:    e.Item,
			Text:    "Spam",
			Key:     e.Item.ID,
		})
		s.expect("remove", err, nil)
	}

	entries, cursor := s.poll(backend.Restorations, cursor)
	s.expectItems("after removals", entries)
	s.change(func(w *doubles.World) {
		w.Restore(s.PostItem, w.Human)
		w.Restore(s.CommentItem, w.Human)
	})

	entries, _ = s.poll(backend.Restorations, cursor)
	s.expectItems("after restorations", entries, s.PostItem, s.CommentItem)
	if len(entries) > 0 && entries[0].Restorer.Handle != doubles.HumanName {
		s.Errorf("restored by %+v", entries[0].Restorer)
	}
}
