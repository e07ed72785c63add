package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/doubles"
)

// RunContent tests, on each driver's double, what needs a server whose state the test can set:
// feeds, listings, applications, communities and webhooks.
func RunContent(t *testing.T, drivers []backend.Driver, all []doubles.Double) {
	parts := map[string]func(staged){
		"a burst behind a pinned post": staged.burst,
		"listings":                     staged.listings,
		"find":                         staged.find,
		"sign-ups":                     staged.signups,
		"reports":                      staged.reports,
		"restorations":                 staged.restorations,
		"communities":                  staged.communities,
		"appointments":                 staged.appointments,
		"allowlist":                    staged.allowlist,
		"fetch":                        staged.fetch,
		"another's doing is reversed":  staged.anyones,
		"webhook":                      staged.webhook,
	}
	for _, driver := range drivers {
		double := all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == driver.Name })]
		for name, part := range parts {
			t.Run(driver.Name+"/"+name, func(t *testing.T) {
				s := staged{Stage: NewStage(t, driver, double), double: double}
				s.suite = suite{T: t, Fixture: s.Stage.Fixture}
				s.content = s.suite.Bot
				s.user = s.addAccount(doubles.Account{Name: "local"})
				part(s)
			})
		}
	}
}

type staged struct {
	suite
	*Stage
	double  doubles.Double
	content backend.Content
	user    *doubles.Account
}

func (s staged) need(op backend.Op) {
	if s.declared(op) != nil {
		s.Skipf("it has no %q", op)
	}
}

func (s staged) change(do func(w *doubles.World)) {
	s.World.Lock()
	defer s.World.Unlock()
	do(s.World)
}

func (s staged) addAccount(a doubles.Account) (added *doubles.Account) {
	a.URL, a.Host, a.Stored = "https://"+doubles.Domain+"/u/"+a.Name, doubles.Domain, true
	s.change(func(w *doubles.World) { added = w.AddAccount(a) })
	return added
}

func (s staged) write(text string, parent *doubles.Item) (item *doubles.Item) {
	s.change(func(w *doubles.World) {
		item = w.AddItem(doubles.Item{Author: s.user, Text: text, Parent: parent, Stored: true})
		item.URL = fmt.Sprintf("https://%s/%s/%d", doubles.Domain, map[bool]string{true: "post", false: "comment"}[parent == nil], item.ID)
	})
	return item
}

// drain follows a feed or a listing to its end.
func (s staged) drain(cursor string, next func(cursor string) (backend.Batch, error)) ([]backend.Entry, string) {
	s.Helper()
	var all []backend.Entry
	for range 500 {
		batch, err := next(cursor)
		if s.expect("read", err, nil); batch.Gap != "" {
			s.Errorf("a gap: %s", batch.Gap)
		}
		if all, cursor = append(all, batch.Entries...), batch.Cursor; !batch.More {
			return all, cursor
		}
	}
	s.Fatal("it never ends")
	return nil, ""
}

func (s staged) poll(feed backend.Op, cursor string) ([]backend.Entry, string) {
	s.Helper()
	entries, cursor := s.drain(cursor, func(c string) (backend.Batch, error) { return s.content.Poll(s.Context(), feed, c) })
	if cursor == "" {
		s.Fatal("Poll returned no cursor")
	}
	return entries, cursor
}

func (s staged) list(q backend.Query) []backend.Entry {
	s.Helper()
	entries, _ := s.drain("", func(page string) (backend.Batch, error) { return s.content.List(s.Context(), q, page) })
	return entries
}

func (s staged) person(name string) backend.Person {
	s.Helper()
	p, err := s.content.Person(s.Context(), name)
	s.expect("Person "+name, err, nil)
	return p
}

func (s staged) entry(url string) backend.Entry {
	s.Helper()
	e, err := s.content.Find(s.Context(), url)
	s.expect("Find "+url, err, nil)
	return e
}

// holds fails the test unless the entries are the items, each at least once, and no others.
func (s staged) holds(what string, entries []backend.Entry, items ...*doubles.Item) {
	s.Helper()
	var got, want []string
	for _, e := range entries {
		got = append(got, e.Item.URL)
	}
	for _, item := range items {
		want = append(want, item.URL)
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(slices.Compact(got), want) {
		s.Errorf("%s: got %d items, want %d:\n%.600s\n%.600s", what, len(got), len(want), strings.Join(got, " "), strings.Join(want, " "))
	}
}

func (s staged) burst() {
	s.need(backend.Posts)
	old := s.write("old", nil)
	s.change(func(*doubles.World) { old.Pinned, old.PinnedOnSite = true, true })
	feeds := slices.DeleteFunc([]backend.Op{backend.Posts, backend.Comments}, func(op backend.Op) bool { return s.declared(op) != nil })
	cursors := map[backend.Op]string{}
	pollAll := func() (all []backend.Entry) {
		for _, feed := range feeds {
			var entries []backend.Entry
			entries, cursors[feed] = s.poll(feed, cursors[feed])
			all = append(all, entries...)
		}
		return all
	}
	s.holds("at the start", pollAll())
	var written []*doubles.Item
	for i := range 130 {
		written = append(written, s.write(fmt.Sprint("post ", i), nil), s.write(fmt.Sprint("comment ", i), old))
	}
	s.change(func(w *doubles.World) {
		written = append(written, w.AddItem(doubles.Item{URL: "https://a.test/post/fetched", Author: s.Account, Text: "post from afar", Stored: true}))
	})
	entries := pollAll()
	s.holds("after the burst", entries, written...)
	for _, e := range entries {
		remote := e.Item.URL == "https://a.test/post/fetched"
		author := map[bool]*doubles.Account{true: s.Account, false: s.user}[remote]
		if !strings.Contains(e.Title+e.Body, string(e.Kind)+" ") || e.Author.URL != author.URL || e.Author.Local == remote || e.Author.ID == "" || e.Published.IsZero() {
			s.Fatalf("an entry: %+v", e)
		}
	}
	pollAll() // a driver may repeat its last entries once
	s.holds("with nothing new", pollAll())
}

func (s staged) listings() {
	post := s.write("first", nil)
	top, beside := s.write("top", post), s.write("beside", post)
	below := []*doubles.Item{s.write("below", top)}
	for range 110 {
		below = append(below, s.write("deeper", below[min(len(below)-1, 5)]))
	}
	s.holds("below a comment", s.list(backend.Query{Thread: s.entry(top.URL).Item}), below...)
	s.holds("below a post", s.list(backend.Query{Thread: s.entry(post.URL).Item}), append(below, top, beside)...)
	s.holds("by an author", s.list(backend.Query{Author: s.person("local").Account}), append(below, top, beside, post)...)

	s.need(backend.Posts)
	s.change(func(w *doubles.World) { post.Text, post.Edited = "changed", w.Now().Add(time.Second) })
	entries := s.list(backend.Query{Feed: backend.Posts, Local: true})
	if i := slices.IndexFunc(entries, func(e backend.Entry) bool { return e.Item.URL == post.URL }); i < 0 || !strings.Contains(entries[i].Body, "changed") {
		s.Errorf("the edit is not among %d entries", len(entries))
	}
}

func (s staged) find() {
	post := s.write("hello", nil)
	if e := s.entry(post.URL); e.Kind != inspect.KindPost || e.Item.ID == "" || e.Author.URL != s.user.URL || !strings.Contains(e.Body, "hello") {
		s.Errorf("a local post: %+v", e)
	}
	if e := s.entry(s.CommentItem.URL); e.Kind != inspect.KindComment || e.Author.URL != s.Account.URL {
		s.Errorf("a remote comment: %+v", e)
	}
	_, err := s.content.Find(s.Context(), s.Unhad.URL)
	s.expect("a dropped post", err, backend.ErrUnknown)
	for name, want := range map[string]*doubles.Account{"local": s.user, "local@" + doubles.Domain: s.user, s.user.URL: s.user, "spammer@a.test": s.Account} {
		if p := s.person(name); p.URL != want.URL || p.ID == "" || p.Local != (want == s.user) || p.Staff {
			s.Errorf("Person(%s): %+v", name, p)
		}
	}
	if !s.person(doubles.HumanName).Staff {
		s.Error("an admin is not staff")
	}
	_, err = s.content.Person(s.Context(), "stranger@b.test")
	if s.expect("a stranger", err, backend.ErrUnknown); len(s.World.Fetched) > 0 {
		s.Errorf("it made the server fetch %q", s.World.Fetched)
	}
	// Rules reach a local author as they do any other.
	a, err := s.suite.Bot.Account(s.Context(), backend.Who{ID: s.user.URL, Host: doubles.Domain, Name: "local"}, false)
	if err != nil || a.ID != s.person("local").ID {
		s.Errorf("a local account: %+v, %v", a, err)
	}
	if item, err := s.suite.Bot.Item(s.Context(), a, post.URL); err != nil || item.ID != s.entry(post.URL).Item.ID {
		s.Errorf("a local item: %+v, %v", item, err)
	}
}

func (s staged) signups() {
	s.need(backend.Signups)
	applies := s.declared(backend.Approve) == nil
	_, cursor := s.poll(backend.Signups, "")
	accounts := map[string]*doubles.Account{}
	for i := range 120 {
		name := fmt.Sprint("new", i)
		accounts[name] = s.addAccount(doubles.Account{Name: name, Email: name + "@mail.test", Answer: "I am " + name, Applied: applies, Pending: applies})
	}
	entries, _ := s.poll(backend.Signups, cursor)
	met := map[string]backend.Person{}
	for _, e := range entries {
		p := e.Author
		if met[p.Name] = p; e.Kind != inspect.KindSignup || p.URL != accounts[p.Name].URL || p.Email != p.Name+"@mail.test" || p.Pending != applies || applies && p.Answer != "I am "+p.Name {
			s.Fatalf("a sign-up: %+v", e)
		}
	}
	if len(met) != len(accounts) {
		s.Fatalf("%d of %d sign-ups", len(met), len(accounts))
	}
	for name, op := range map[string]backend.Op{"new1": backend.Approve, "new2": backend.Deny} {
		if s.declared(op) != nil {
			continue
		}
		p := met[name]
		if again := s.person(name); !again.Pending || again.ID != p.ID || again.Application != p.Application {
			s.Errorf("an applicant by name: %+v", again)
		}
		c := backend.Call{Op: op, Account: p.Account, Item: backend.Item{ID: p.Application}, Text: "Thank you", Key: name}
		_, err := s.suite.Bot.Do(s.Context(), c)
		if s.expect(string(op), err, nil); accounts[name].Pending || accounts[name].Denied != (op == backend.Deny) {
			s.Errorf("after %s: %+v", op, accounts[name])
		}
		// What a moderator has decided stands.
		c.Op, c.Key = map[backend.Op]backend.Op{backend.Approve: backend.Deny, backend.Deny: backend.Approve}[op], name+"again"
		if _, err = s.suite.Bot.Do(s.Context(), c); s.declared(c.Op) == nil && !errors.Is(err, backend.ErrAlready) && !errors.Is(err, backend.ErrUnknown) {
			s.Errorf("%s after %s: %v", c.Op, op, err)
		}
	}
}

func (s staged) reports() {
	s.need(backend.Reports)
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
		if ids[e.Item.ID] = true; e.Kind != inspect.KindReport || e.Author.URL != s.user.URL || !strings.Contains(e.Body, "reason ") ||
			e.Reported == nil || e.Reported.Author.URL != s.Account.URL || e.Reported.Item.URL != s.PostItem.URL && e.Reported.Item.URL != s.CommentItem.URL {
			s.Fatalf("a report: %+v on %+v", e, e.Reported)
		}
	}
	if len(ids) != 120 {
		s.Errorf("%d of 120 reports have an id of their own", len(ids))
	}
}

func (s staged) restorations() {
	s.need(backend.Restorations)
	_, cursor := s.poll(backend.Restorations, "")
	for _, item := range []*doubles.Item{s.PostItem, s.CommentItem} {
		e := s.entry(item.URL)
		_, err := s.suite.Bot.Do(s.Context(), backend.Call{Op: backend.Remove, Account: e.Author.Account, Item: e.Item, Text: "Spam", Key: e.Item.ID})
		s.expect("remove", err, nil)
	}
	entries, cursor := s.poll(backend.Restorations, cursor)
	s.holds("after removals", entries)
	s.change(func(w *doubles.World) { w.Restore(s.PostItem, w.Human); w.Restore(s.CommentItem, w.Human) })
	entries, _ = s.poll(backend.Restorations, cursor)
	if s.holds("after restorations", entries, s.PostItem, s.CommentItem); len(entries) > 0 && entries[0].Restorer.Handle != doubles.HumanName {
		s.Errorf("restored by %+v", entries[0].Restorer)
	}
}

// toggle does a Call and undoes it, and checks each against the World.
func (s staged) toggle(c backend.Call, inForce func() bool) {
	s.Helper()
	c.Text, c.Key = "Conformance test", string(c.Op)
	receipt, err := s.suite.Bot.Do(s.Context(), c)
	if s.expect(string(c.Op), err, s.declared(c.Op)); err != nil {
		return
	} else if !inForce() {
		s.Errorf("%q is not in force", c.Op)
	}
	_, err = s.suite.Bot.Do(s.Context(), c)
	s.expect("again", err, backend.ErrAlready)
	if s.expect("Undo", s.suite.Bot.Undo(s.Context(), c, receipt), nil); inForce() {
		s.Errorf("%q is still in force", c.Op)
	}
}

func (s staged) communities() {
	s.need(backend.Communities)
	_, cursor := s.poll(backend.Communities, "")
	var c *doubles.Community
	s.change(func(w *doubles.World) {
		c = w.AddCommunity(doubles.Community{URL: "https://home.test/c/pills", Name: "pills", Title: "Pills", Description: "cheap", Moderators: []*doubles.Account{s.user}})
	})
	entries, _ := s.poll(backend.Communities, cursor)
	if len(entries) != 1 {
		s.Fatalf("%d new communities", len(entries))
	}
	e := entries[0]
	if e.Kind != inspect.KindCommunity || !e.Item.Group || e.Item.URL != c.URL || e.Author.URL != c.URL || e.Author.Name != "pills" || e.Title != "Pills" || !strings.Contains(e.Body, "cheap") || s.entry(c.URL).Item != e.Item {
		s.Errorf("a community: %+v", e)
	}
	if mods, err := s.content.Moderators(s.Context(), e.Item); err != nil || len(mods) != 1 || mods[0].URL != s.user.URL {
		s.Errorf("its moderators: %+v, %v", mods, err)
	}
	s.toggle(backend.Call{Op: backend.RemoveCommunity, Item: e.Item}, func() bool { return c.Removed })
}

func (s staged) appointments() {
	user, post := s.person("local").Account, s.entry(s.PostItem.URL)
	s.toggle(backend.Call{Op: backend.PinSite, Account: post.Author.Account, Item: post.Item}, func() bool { return s.PostItem.PinnedOnSite })
	s.toggle(backend.Call{Op: backend.Moderator, Account: user, Community: doubles.CommunityURL}, func() bool { return slices.Contains(s.World.Communities[0].Moderators, s.user) })
	s.toggle(backend.Call{Op: backend.Admin, Account: user}, func() bool { return s.user.Admin })
}

func (s staged) allowlist() {
	s.need(backend.AllowHost)
	c := backend.Call{Op: backend.AllowHost, Domains: []string{"new.test"}, Text: "Friends", Key: "first"}
	_, err := s.suite.Bot.Do(s.Context(), c)
	if s.expect("without an allowlist", err, backend.ErrAlready); len(s.World.Allowed) > 0 {
		s.Fatal("it started an allowlist")
	}
	s.change(func(w *doubles.World) { w.Allowed = []string{"a.test"} })
	if s.toggle(c, func() bool { return slices.Contains(s.World.Allowed, "new.test") }); !slices.Equal(s.World.Allowed, []string{"a.test"}) {
		s.Errorf("the allowlist is now %q", s.World.Allowed)
	}
}

func (s staged) fetch() {
	s.need(backend.Fetch)
	var item *doubles.Item
	s.change(func(w *doubles.World) {
		item = w.AddItem(doubles.Item{URL: "https://a.test/post/held", Author: s.Account})
	})
	_, err := s.suite.Bot.Do(s.Context(), backend.Call{Op: backend.Fetch, Item: backend.Item{URL: item.URL}})
	if s.expect("Fetch", err, nil); !item.Stored {
		s.Error("the server does not have it")
	}
	_, err = s.suite.Bot.Do(s.Context(), backend.Call{Op: backend.Fetch, Item: backend.Item{URL: "https://a.test/post/gone"}})
	s.expect("Fetch of what is gone", err, backend.ErrUnknown)
}

func (s staged) anyones() {
	post := s.entry(s.PostItem.URL)
	for op, inForce := range map[backend.Op]func() bool{
		backend.Ban: func() bool { return s.Account.Banned }, backend.Remove: func() bool { return s.PostItem.Removed },
		backend.Lock: func() bool { return s.PostItem.Locked }, backend.Pin: func() bool { return s.PostItem.Pinned },
		backend.CommunityBan: func() bool { return len(s.Account.CommunityBans) > 0 }, backend.BlockHost: func() bool { return len(s.World.Blocks) > 0 },
	} {
		if can := s.suite.Driver.Can[op]; s.declared(op) != nil || can.Final || can.OneWay {
			continue
		}
		c := backend.Call{Op: op, Account: post.Author.Account, Item: post.Item, Community: doubles.CommunityURL, Domains: []string{"c.test"}, Text: "Theirs", Key: string(op)}
		_, err := s.suite.Human.Do(s.Context(), c)
		s.expect(string(op), err, nil)
		c.Anyones, c.Key = true, c.Key+"back"
		if s.expect("Undo "+string(op), s.suite.Bot.Undo(s.Context(), c, backend.Receipt{}), nil); inForce() {
			s.Errorf("%q is still in force", op)
		}
	}
}

func (s staged) webhook() {
	hook := s.suite.Driver.Webhook
	if hook == nil {
		s.Skip("it has no webhook")
	}
	notify := func(about doubles.Record) backend.Entry {
		s.World.Lock()
		header, body := s.double.Hook(s.World, about, "secret")
		s.World.Unlock()
		if !hook.Authentic(header, body, "secret") || hook.Authentic(header, body, "another") || hook.Authentic(nil, body, "secret") {
			s.Error("it does not tell who knows the secret")
		}
		entries, err := s.content.Notified(s.Context(), body)
		if s.expect("Notified", err, nil); len(entries) != 1 {
			s.Fatalf("%d entries for %+v", len(entries), about)
		}
		return entries[0]
	}
	post := s.write("hello", nil)
	for _, item := range []*doubles.Item{post, s.write("reply", post)} {
		if got, want := notify(item), s.entry(item.URL); got.Item != want.Item || got.Kind != want.Kind || got.Body != want.Body || got.Author.URL != s.user.URL {
			s.Errorf("told of %+v, but the API has %+v", got, want)
		}
	}
	if e := notify(s.addAccount(doubles.Account{Name: "fresh", Email: "fresh@mail.test"})); e.Kind != inspect.KindSignup || e.Author.Email != "fresh@mail.test" || e.Author.URL != s.person("fresh").URL {
		s.Errorf("a sign-up: %+v", e)
	}
	var report *doubles.Report
	s.change(func(w *doubles.World) {
		report = w.AddReport(doubles.Report{By: s.user, About: s.Account, Item: s.PostItem, Text: "spam"})
	})
	if e := notify(report); e.Kind != inspect.KindReport || e.Author.URL != s.user.URL || e.Reported.Item.URL != s.PostItem.URL {
		s.Errorf("a report: %+v", e)
	}
}
