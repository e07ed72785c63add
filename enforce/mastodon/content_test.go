package mastodon

import (
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/mastodon"
	"fedigate/internal/web/api"
)

func (s stage) entry(link string) backend.Entry {
	s.Helper()
	e, err := s.content().Find(s.Context(), link)
	if err != nil {
		s.Fatalf("Find %s: %v", link, err)
	}
	return e
}

func (s stage) person(name string) backend.Person {
	s.Helper()
	p, err := s.content().Person(s.Context(), name)
	if err != nil {
		s.Fatalf("Person %s: %v", name, err)
	}
	return p
}

func (s stage) list(q backend.Query) backend.Batch {
	s.Helper()
	b, err := s.content().List(s.Context(), q, "")
	s.expect(err, nil)
	return b
}

func (s stage) readWebhook(about doubles.Record) []backend.Entry {
	s.Helper()
	_, body := double.Doubles()[0].Hook(s.World, about, "secret")
	entries, err := s.content().ReadWebhook(s.Context(), body)
	s.expect(err, nil)
	return entries
}

func TestEntryIsTheSameFromEverySource(t *testing.T) {
	onServers(t, all, func(s stage) {
		f, kim := s.follow(backend.Posts), s.addLocalAccount(doubles.Account{Name: "kim", Bio: "Hello", DisplayName: "Kim"})
		i := s.write(kim, "a & b", nil)
		i.Link, i.Image, i.Edited, i.Posted = "https://b.test/", "https://home.test/1.png", time.Now(), doubles.Posted{
			Warning:  "cw",
			Notified: []*doubles.Account{s.Account},
		}
		want := s.entry(i.URL)
		others := [][]backend.Entry{
			f.next(), s.list(backend.Query{Feed: backend.Posts, Local: true}).Entries,
			s.list(backend.Query{Author: want.Author.Account}).Entries,
		}
		if s.Driver.Webhook != nil {
			others = append(others, s.readWebhook(i))
		}
		for _, got := range others {
			if !reflect.DeepEqual(got, []backend.Entry{want}) {
				s.Errorf("got %+v\nwant %+v", got, want)
			}
		}
		s.expectEqual("its parts", []any{
			want.Link, want.CW, want.Media, want.Mentions, want.Edited.IsZero(), want.Author.Bio, want.Author.Avatar,
		},
			"[ cw [{https://home.test/1.png  }] [https://a.test/@spammer] false <p>Hello</p> ]")
	})
}

func TestFindFetchesNothing(t *testing.T) {
	onServers(t, all, func(s stage) {
		kim := s.addLocalAccount(doubles.Account{Name: "kim"})
		ann := s.World.AddAccount(doubles.Account{URL: "https://c.test/ap/users/77", Name: "ann", Host: "c.test", Stored: true})
		own, theirs := s.write(kim, "own", nil), s.write(ann, "theirs", s.PostItem)
		s.writeMany(maxItemPages*statusPageSize, s.Account, nil)
		for link, want := range map[string]*doubles.Item{
			own.URL: own, theirs.URL: theirs,
			fmt.Sprint("https://home.test/@kim/", own.ID, "?x=1"):        own,
			fmt.Sprint("https://home.test/notice/", theirs.ID):           theirs,
			fmt.Sprint("https://home.test/deck/@ann@c.test/", theirs.ID): theirs,
			fmt.Sprint("https://c.test/@ann/", theirs.ID):                theirs,
		} {
			// It has no such pages.
			if s.Driver.Name != "GoToSocial" || !strings.HasPrefix(link, "https://home.test/") || link == own.URL {
				s.expectEqual(link, s.entry(link).Item.URL, want.URL)
			}
		}
		s.expectEqual("a page", s.entry(fmt.Sprint("https://home.test/@kim/statuses/", own.ID)).Item.URL, own.URL)
		for _, link := range []string{
			"", "kim", "https://%zz", s.Dropped, "https://b.test/users/stranger/statuses/1",
			fmt.Sprint("https://home.test/tags/", own.ID), fmt.Sprint("https://d.test/@kim/", own.ID),
		} {
			_, err := s.content().Find(s.Context(), link)
			s.expect(err, backend.ErrUnknown)
		}
		s.expectEqual("fetched", s.World.Fetched, "[]")
	})
}

func TestStatusCannotClaimAnothersPage(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.overrides["GET /api/v2/search"] = answerWith(http.StatusOK,
			`{"statuses":[{"id":"9","uri":"https://evil.test/1","url":"https://c.test/1"}]}`)
		s.expect(s.try(backend.Call{Op: backend.Fetch, Item: backend.Item{URL: "https://c.test/1"}}), backend.ErrUnknown)
	})
}

func TestActorIDs(t *testing.T) {
	for name, row := range map[string]struct{ actor, status, unstated string }{
		"with its name":         {actor: "https://c.test/users/ann", status: "https://c.test/p/1"},
		"with a number":         {actor: "https://c.test/ap/users/77", status: "https://c.test/ap/users/77/statuses/1"},
		"the same as its page":  {actor: "https://c.test/u/ann", status: "https://c.test/post/1"},
		"that nothing tells":    {"https://c.test/users/9abc", "https://c.test/notes/1", "https://c.test/@ann"},
		"under another's name":  {"https://c.test/users/9abc", "https://c.test/users/bob/statuses/1", "https://c.test/@ann"},
		"under another's place": {"https://c.test/users/9abc", "https://d.test/users/ann/statuses/1", "https://c.test/@ann"},
	} {
		t.Run(name, func(t *testing.T) {
			onServers(t, all, func(s stage) {
				f, want := s.follow(backend.Posts), row.actor
				if s.Driver.Name == "GoToSocial" && row.unstated != "" {
					want = row.unstated
				}
				ann := s.World.AddAccount(doubles.Account{URL: row.actor, Name: "ann", Host: "c.test", Stored: true})
				s.write(ann, "hello", nil).URL = row.status
				s.expectEqual("in the feed", f.next()[0].Author.URL, want)
				for _, name := range []string{"@ann@c.test", row.actor, "https://home.test/@ann@c.test"} {
					s.expectEqual(name, s.person(name).URL, want)
				}
				a, err := s.Bot.Account(s.Context(), backend.Who{ID: want, Host: "c.test", Name: "ann"}, false)
				s.expect(err, nil)
				s.expectEqual("the account behind it", a.ID, ann.ID)
				s.expectEqual("fetched", s.World.Fetched, "[]")
			})
		})
	}
}

func TestClaimedPageIsNoActorID(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		s.overrides["GET /api/v1/accounts/lookup"] = answerWith(http.StatusOK,
			`{"id":"99","acct":"x@evil.test","url":"https://c.test/users/x"}`)
		s.expectEqual("id", s.person("x@evil.test").URL, "https://evil.test/@x")
	})
}

func TestThreadHasOnlyWhatStandsBelow(t *testing.T) {
	onServers(t, all, func(s stage) {
		early := s.write(s.Account, "stored before its parent", nil)
		early.Parent = s.write(s.World.Human, "root", s.PostItem)
		s.write(s.Account, "beside", s.PostItem)
		s.expectEqual("entries", texts(s.list(backend.Query{Thread: s.entry(early.Parent.URL).Item}).Entries),
			"[stored before its parent]")
		s.expectEqual("fetched", s.World.Fetched, "[]")
	})
}

func TestRemoteThreadIsNotFetched(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		batch := s.list(backend.Query{Thread: s.entry(s.Post).Item})
		s.expectEqual("it says why it lists nothing", strings.Contains(batch.Gap, "would fetch"), true)
		s.expectEqual("fetched", s.World.Fetched, "[]")
	})
	onServers(t, "Mastodon", func(s stage) {
		q := backend.Query{Thread: s.entry(s.Post).Item}
		s.writeMany(70, s.Account, s.PostItem)
		s.expectEqual("gap", s.list(q).Gap, "Mastodon lists only the first 60 replies")
		s.expectEqual("fetched", s.World.Fetched, "[]")
		s.overrides["GET /api/v1/statuses/{id}/context"] = answerWith(http.StatusUnauthorized,
			`{"error":"This method requires an authenticated user"}`)
		s.expectEqual("it says why it lists nothing", strings.Contains(s.list(q).Gap, "only to its users"), true)
	})
}

func TestEmptyPageIsNotTheEnd(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		s.overrides["GET /api/v1/accounts/{id}/statuses"] = func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", `<https://home.test/?max_id=7>; rel="next"`)
			answerWith(http.StatusOK, "[]")(w, r)
		}
		b := s.list(backend.Query{Author: s.find(s.Account)})
		s.expectEqual("more", []any{b.More, b.Cursor}, "[true 7]")
	})
}

func TestOwnUsersCanBeActedOn(t *testing.T) {
	onServers(t, all, func(s stage) {
		kim := s.addLocalAccount(doubles.Account{Name: "kim", Followed: true})
		i := s.write(kim, "hello", nil)
		e := s.entry(i.URL)
		named, err := s.Bot.Local(s.Context(), "kim")
		s.expect(err, nil)
		for _, a := range []backend.Account{
			named, s.find(kim), s.person("https://home.test/@kim").Account,
			s.person(fmt.Sprint("https://home.test/ap/users/", kim.ID)).Account,
		} {
			s.expectEqual("the account", a, e.Author.Account)
		}
		s.expectEqual("its id", named.URL, kim.URL)
		followed, err := s.Bot.Followed(s.Context(), named)
		s.expectEqual("followed", []any{followed, err}, "[true <nil>]")
		for _, op := range []backend.Op{
			backend.ReportItem, backend.Resolve, backend.Reply, backend.Message, backend.Remove, backend.Silence,
			backend.Ban,
		} {
			if _, ok := s.Driver.Can[op]; ok {
				s.do(backend.Call{Op: op, Account: named, Item: e.Item, Text: "Spam", Key: string(op)})
			}
		}
		s.expectEqual("banned", []bool{kim.Banned, s.person("kim").Banned}, "[true true]")
	})
}

func TestPrivatePostOfALocalUser(t *testing.T) {
	onServers(t, "Mastodon Akkoma", func(s stage) {
		kim := s.addLocalAccount(doubles.Account{Name: "kim"})
		i := s.write(kim, "psst", nil)
		i.To = s.Account
		if s.Driver.Webhook == nil {
			item, err := s.Bot.Item(s.Context(), s.find(kim), i.URL)
			s.expect(err, nil)
			s.do(backend.Call{Op: backend.Remove, Item: item})
			s.expectEqual("deleted", i.Deleted, true)
			return
		}
		e := s.readWebhook(i)[0]
		s.expectEqual("kind", []any{e.Kind, e.Visibility}, []any{inspect.KindMessage, backend.Direct})
		s.do(backend.Call{Op: backend.ReportItem, Account: e.Author.Account, Item: e.Item, Text: "Spam"})
		s.expectEqual("the report", s.World.Reports[0].Text, i.URL+"\nSpam")
	})
}

func TestResolveWithoutAnItemLeavesThoseOnItems(t *testing.T) {
	onServers(t, all, func(s stage) {
		onAccount, onItem := s.addReport(s.Account, nil), s.addReport(s.Account, s.PostItem)
		s.do(backend.Call{Op: backend.Resolve, Account: s.find(s.Account), Text: "Done"})
		s.expectEqual("resolved", []bool{onAccount.Resolved, onItem.Resolved}, "[true false]")
	})
}

func TestResolveReadsEveryPage(t *testing.T) {
	onServers(t, all, func(s stage) {
		for range 130 {
			s.addReport(s.Account, s.PostItem)
		}
		s.expectEqual("resolved", len(s.do(s.call(backend.Resolve)).IDs), 130)
	})
}

func TestDenialLeavesAMember(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := backend.Call{Op: backend.Deny, Account: s.find(s.addLocalAccount(doubles.Account{Name: "kim"})), Text: "No"}
		s.expect(s.try(c), backend.ErrAlready)
		s.expectEqual("writes", s.World.Writes, "[]")
	})
}

func TestAllowlistGuards(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.World.Allowed = []string{"a.test"}
		c := s.call(backend.AllowHost, "c.test")
		switch s.Driver.Name {
		case "Mastodon":
			s.overrides["GET /api/v2/instance"] = answerWith(http.StatusOK, `{"configuration":{"limited_federation":false}}`)
			s.expect(s.try(c), backend.ErrAlready)
		case "GoToSocial":
			s.addBlock("c.test", false)
			s.expectFailure(s.try(c), api.Refused, "c.test is blocked")
		default:
			c.Domains, c.ByAnyone = []string{"a.test"}, true
			s.expectFailure(s.undo(c, backend.Receipt{}), api.Refused, "would let every server in")
		}
		s.expectEqual("the allowlist", s.World.Allowed, "[a.test]")
	})
}

func TestAnyonesBlockIsLiftedOnRequest(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.addBlock("c.test", false)
		c := s.call(backend.BlockHost, "c.test")
		s.expect(s.undo(c, backend.Receipt{}), backend.ErrAlready)
		c.ByAnyone = true
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.expectEqual("blocks", len(s.World.Blocks), 0)
	})
}

func TestWebhookBodies(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		for body, fault := range map[string]string{
			`{"event":"account.updated","object":{"id":"1"}}`:            "",
			`{"event":"status.created","object":{"id":"1","reblog":{}}}`: "",
			`{"event":"status.created","object":null}`:                   "has no id",
			`{"text":"from a template"}`:                                 "leave the payload template empty",
			`<html>`:                                                     "not Mastodon's JSON",
		} {
			entries, err := s.content().ReadWebhook(s.Context(), []byte(body))
			s.expectEqual(body, len(entries), 0)
			if fault == "" {
				s.expect(err, nil)
			} else {
				s.expectFailure(err, api.Refused, fault)
			}
		}
	})
}

func TestWebhookSignature(t *testing.T) {
	// RFC 4231 §4.3.
	const body, signature = "what do ya want for nothing?", "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
	hook, header := mastodonWebhook(), http.Header{"X-Hub-Signature": {signature}}
	if !hook.Authentic(header, []byte(body), "Jefe") || hook.Authentic(header, []byte(body+" "), "Jefe") {
		t.Error("the signature is not that of the body")
	}
	if header, body := double.Doubles()[0].Hook(doubles.NewWorld(time.Now), &doubles.Account{Host: doubles.Domain},
		""); hook.Authentic(header, body, "") {
		t.Error("an empty secret is taken")
	}
	_, steps := hook.Setup("http://127.0.0.1:8481/hook", "secret")
	if !strings.Contains(steps, "http://127.0.0.1:8481/hook") {
		t.Errorf("the steps lack the address: %s", steps)
	}
}

func FuzzNotified(f *testing.F) {
	f.Add(
		`{"event":"status.updated","object":{"id":"1","created_at":3,"account":{"acct":"a","roles":{}},` +
			`"poll":{"options":[{"title":"x"}]}}}`,
	)
	f.Add(`{"event":"account.created","object":{"id":"1","ip":{"ip":"::1"},"account":{"acct":"a"}}}`)
	f.Add(
		`{"event":"report.created","object":{"id":"1","account":{"id":"1"},` +
			`"target_account":{"id":"2","account":{"acct":"a@b"}},"statuses":[null]}}`,
	)
	down := api.OwnServer("", doubles.Domain, &http.Transport{}, time.Now) // without a scheme it dials nothing
	content := Drivers()[0].Open(backend.Options{API: down, Domain: doubles.Domain, Now: time.Now})
	f.Fuzz(func(t *testing.T, body string) {
		entries, err := content.ReadWebhook(t.Context(), []byte(body))
		for _, e := range entries {
			if err == nil && (e.Kind == "" || (e.Kind == inspect.KindReport) != (e.Reported != nil)) {
				t.Errorf("an entry: %+v", e)
			}
		}
	})
}
