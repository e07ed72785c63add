package lemmy

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func (s *stage) find(link string) backend.Entry {
	s.Helper()
	e, err := s.content().Find(s.Context(), link)
	s.expect(err, nil)
	return e
}

func (s *stage) list(q backend.Query) (entries []backend.Entry, gap string) {
	s.Helper()
	for b := (backend.Batch{More: true}); b.More; {
		var err error
		b, err = s.content().List(s.Context(), q, b.Cursor)
		s.expect(err, nil)
		entries, gap = append(entries, b.Entries...), b.Gap
	}
	return entries, gap
}

func (s *stage) addCommunity(c doubles.Community) (added *doubles.Community) {
	s.edit(func() { added = s.World.AddCommunity(c) })
	return added
}

func TestAnEntryIsTheSameByEveryRouteAndOnceItsPictureIsProxied(t *testing.T) {
	run(t, every, func(s *stage) {
		r, image := s.follow(backend.Posts), "https://img.test/a.png?size=1&b=2"
		post := s.write(doubles.Item{
			Text:   "Ask @bob@B.test, not bob@mail.test",
			Image:  image,
			Tags:   []string{doubles.TagName},
			Posted: doubles.Posted{Title: "Look"},
		})
		polled := r.poll()[0]
		if polled.Title != "Look" || polled.Language != "en" || !slices.Equal(polled.Media, []backend.Media{{URL: image}}) ||
			!slices.Equal(polled.Mentions, []string{"https://b.test/u/bob"}) ||
			slices.Contains(polled.Tags, doubles.TagName) == s.dialect.isV3() {
			s.Errorf("%+v", polled)
		}
		set(s, &s.server.ProxyImages, true)
		listed, _ := s.list(backend.Query{Feed: backend.Posts})
		authored, _ := s.list(backend.Query{Author: s.author})
		notified, err := s.content().ReadWebhook(s.Context(), fmt.Appendf(nil, `{"table":"post","id":%d}`, post.ID))
		s.expect(err, nil)
		for i, e := range []backend.Entry{s.find(post.URL), listed[0], authored[0], notified[0]} {
			if !reflect.DeepEqual(e, polled) {
				s.Errorf("route %d: %+v, but polled %+v", i, e, polled)
			}
		}
	})
}

func TestWhatIsRemovedIsStillFoundAndNothingIsFetched(t *testing.T) {
	run(t, every, func(s *stage) {
		far := s.addCommunity(doubles.Community{URL: "https://a.test/c/far", Name: "far", Removed: s.dialect != piefed})
		s.edit(func() { s.PostItem.Removed, s.CommentItem.Removed = true, true })
		for link, want := range map[string]string{
			s.Post: s.Post, s.Comment: s.Comment, far.URL: far.URL, "https://home.test/c/far@a.test": far.URL,
			fmt.Sprint("https://home.test/post/", s.PostItem.ID):       s.Post,
			fmt.Sprint("https://home.test/comment/", s.CommentItem.ID): s.Comment,
		} {
			if e := s.find(link); e.Item.URL != want || e.Removed != (want != far.URL || far.Removed) || e.Author.URL == "" {
				s.Errorf("%s: %+v", link, e)
			}
		}
		deleted := s.write(doubles.Item{Deleted: true})
		for _, link := range []string{
			fmt.Sprint("https://home.test/post/", deleted.ID), "https://home.test/c/unmet@b.test",
			"https://home.test/modlog", s.Account.URL, "!far@b.test", "",
		} {
			_, err := s.content().Find(s.Context(), link)
			s.expect(err, backend.ErrUnknown)
		}
		if fetched := get(s, &s.World.Fetched); len(fetched) > 0 {
			s.Errorf("fetched %q", fetched)
		}
	})
}

func FuzzPlaceOf(f *testing.F) {
	places := map[string]pageRef{
		"/post/7": {postKind, 7, ""}, "/post/7/?scrollToComments=true": {postKind, 7, ""},
		"/c/news@a.test/p/7/a-title": {postKind, 7, ""},
		"/comment/8":                 {commentKind, 8, ""}, "/post/7/8": {commentKind, 8, ""},
		"/post/7/comment/8": {commentKind, 8, ""}, "/post/7#comment_8": {commentKind, 8, ""},
		"/c/news": {communityKind, 0, "news"}, "/u/ann%40a.test": {personKind, 0, "ann@a.test"},
		"/": {}, "/post/x": {}, "/post/-1": {}, "/post/7/edit": {}, "/c//": {}, "/%zz": {},
	}
	for path := range places {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		got := parsePageURL("https://home.test" + path)
		want, known := places[path]
		if known && got != want || got.id < 0 || (got.kind != "") != (got.id != 0 || got.name != "") {
			t.Errorf("%s: %+v", path, got)
		}
	})
}

func TestAPersonIsFoundOnAPrivateInstanceWithoutFetching(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		set(s, &s.server.Private, true)
		for _, name := range []string{"@spammer@A.test", "https://home.test/u/spammer@a.test"} {
			if p, err := s.content().Person(s.Context(), name); err != nil || p.URL != s.Account.URL {
				s.Errorf("%s: %+v, %v", name, p, err)
			}
		}
		_, err := s.content().Person(s.Context(), "stranger@b.test")
		s.expect(err, backend.ErrUnknown)
		if len(get(s, &s.World.Fetched)) > 0 {
			s.Error("it was fetched")
		}
	})
}

func TestAnAuthorsPostsAndCommentsAreMergedNewestFirst(t *testing.T) {
	run(t, every, func(s *stage) {
		ann, at := s.signUp(doubles.Account{Name: "ann"}), time.Now().Add(-time.Hour)
		var written []*doubles.Item
		for i := range 180 {
			item := doubles.Item{Author: ann, Published: at.Add(-time.Duration(i) * time.Minute)}
			if i%3 > 0 {
				item.Parent = s.PostItem
			}
			written = append(written, s.write(item))
		}
		entries, _ := s.list(backend.Query{Author: backend.Account{ID: fmt.Sprint(ann.ID)}})
		s.expectItems(entries, written...)
	})
}

func TestAThreadGoesBeyond300AndSaysWhereThePagesEnd(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		s.writeMany(maxSafePages*pageSize, doubles.Item{Parent: s.CommentItem})
		q := backend.Query{Thread: s.find(s.Post).Item}
		if entries, gap := s.list(q); len(entries) != maxSafePages*pageSize+1 || gap != "" {
			s.Errorf("%d comments; %q", len(entries), gap)
		}
		set(s, &s.server.MaxPage, maxSafePages)
		if entries, gap := s.list(q); len(entries) != maxSafePages*pageSize || gap != "the server lists no further pages" {
			s.Errorf("%d comments; %q", len(entries), gap)
		}
	})
}

func TestEveryStepReachesTheServersOwnUsers(t *testing.T) {
	run(t, every, func(s *stage) {
		ann := s.signUp(doubles.Account{Name: "ann"})
		post := s.write(doubles.Item{Author: ann, Score: 2})
		s.author = s.account(backend.Who{ID: ann.URL, Host: ann.Host, Name: ann.Name})
		items, err := s.Bot.Items(s.Context(), s.author)
		karma, failed := s.Bot.Karma(s.Context(), s.author)
		if err != nil || failed != nil || len(items) != 1 || karma != 2 || s.author.Handle != "ann" {
			s.Errorf("%+v has %+v and karma %d: %v, %v", s.author, items, karma, err, failed)
		}
		for _, op := range []backend.Op{
			backend.Message, backend.Reply, backend.Lock, backend.Pin, backend.Remove, backend.CommunityBan,
			backend.Ban,
		} {
			c := s.callOn(op, post.URL)
			s.expect(s.undo(c, s.do(s.Bot, c)), nil)
		}
		if made := s.itemsByBot(); len(made) != 2 || made[0].To != ann || made[1].Parent != post {
			s.Errorf("it wrote %+v", made)
		}
	})
}

func TestARemovedCommunityMakesNobodyStaffAndStaysAModeratorsDoing(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		ann := s.signUp(doubles.Account{Name: "ann", Created: time.Now().Add(-2 * minModeratorAge)})
		pills := s.addCommunity(doubles.Community{
			URL:        "https://home.test/c/pills",
			Name:       "pills",
			Moderators: []*doubles.Account{ann},
		})
		who, c := backend.Who{ID: ann.URL, Host: ann.Host}, backend.Call{
			Op:   backend.RemoveCommunity,
			Item: s.find(pills.URL).Item,
			Text: "Spam",
		}
		before := s.account(who)
		s.do(s.Human, c)
		if !before.Staff || s.account(who).Staff {
			s.Errorf("%+v, then %+v", before, s.account(who))
		}
		if mods, err := s.content().Moderators(s.Context(), c.Item); err != nil || len(mods) != 1 {
			s.Errorf("its moderators: %+v, %v", mods, err)
		}
		s.expect(s.undo(c, backend.Receipt{}), backend.ErrSuperseded)

		c.Op = backend.Remove // a post may have the same number
		s.expectFailure(s.try(c), api.Refused, "remove needs a post or a comment")
		c.Op = backend.PurgeItem
		s.do(s.Bot, c)
		if !get(s, &pills.Purged) {
			s.Error("it is not purged")
		}
	})
}

func TestAReplyIsLockedWhereCommentsCanBe(t *testing.T) {
	run(t, every, func(s *stage) {
		s.appointBot()
		c := s.callOn(backend.Reply, s.Post)
		c.Draft = backend.Draft{Locked: true}
		s.do(s.Bot, c)
		s.do(s.Bot, c)
		made := s.itemsByBot()
		if len(made) != 1 || !made[0].Distinguished || made[0].Locked == s.dialect.isV3() || get(s, &s.PostItem.Locked) {
			s.Errorf("%+v", made)
		}
	})
}

func TestAReportedMessageIsNoItemAndIsResolvedByItsAuthor(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		r, message := s.follow(backend.Reports), s.write(doubles.Item{To: s.World.Human, Text: "psst"})
		var onMessage, onPost *doubles.Report
		s.edit(func() {
			onMessage = s.World.AddReport(doubles.Report{By: s.World.Human, About: s.Account, Item: message})
			onPost = s.World.AddReport(doubles.Report{
				By:    s.World.Human,
				About: s.Account,
				Item:  s.PostItem,
				Time:  time.Now().Add(time.Second),
			})
		})
		about := r.poll()[0].Reported
		if about.Body != "psst" || about.Item.ID != "" {
			s.Errorf("%+v", about)
		}
		c := backend.Call{Op: backend.Resolve, Account: about.Author.Account, Item: about.Item, Text: "Done"}
		receipt := s.do(s.Bot, c)
		if !get(s, &onMessage.Resolved) || get(s, &onPost.Resolved) {
			s.Error("it resolved the wrong report")
		}
		s.expect(s.undo(c, receipt), nil)
		if get(s, &onMessage.Resolved) {
			s.Error("it is not open again")
		}
	})
}

func TestTheAllowlistIsNeverEmptied(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		set(s, &s.World.Allowed, []string{"a.test"})
		c := backend.Call{Op: backend.AllowHost, Domains: []string{"a.test"}, Text: "Bye", ByAnyone: true}
		s.expectFailure(s.undo(c, backend.Receipt{}), api.Refused, "would empty the allowlist")
	})
}

func TestTheWebhookDefinitionsImport(t *testing.T) {
	const secret, link = `s"e\c: #ret`, "http://gate.test:8481/webhook"
	text, steps := webhook().Setup(link, secret)
	var file struct {
		Webhooks []struct {
			Name        string `yaml:"uniqueMachineName"`
			Table       string `yaml:"objectType"`
			Body        string `yaml:"bodyExpression"`
			URL, Method string
			Headers     map[string]string
		}
	}
	err := yaml.Unmarshal([]byte(text), &file)
	if err != nil || len(file.Webhooks) == 0 || strings.Contains(steps, secret) {
		t.Fatalf("%v:\n%s", err, text)
	}
	names := map[string]bool{}
	for _, h := range file.Webhooks {
		user := h.Table == "local_user" || h.Table == "registration_application"
		if names[h.Name] || h.URL != link || h.Method != http.MethodPost || h.Headers[secretHeader] != secret ||
			strings.Contains(h.Body, "email") != user {
			t.Errorf("%+v", h)
		}
		names[h.Name] = true
	}
	if hasSecret(nil, nil, "") {
		t.Error("no secret at all is taken for the right one")
	}
}

func TestAWebhookAboutWhatDoesNotShowYetIsUnknown(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		for _, table := range []string{
			"post", "comment", "community", "local_user", "post_report", "comment_report", "private_message_report",
		} {
			_, err := s.content().ReadWebhook(s.Context(), fmt.Appendf(nil, `{"table":%q,"id":999}`, table))
			s.expect(err, backend.ErrUnknown)
		}
		entries, err := s.content().ReadWebhook(s.Context(), []byte(`{"table":"instance","id":1}`))
		if entries != nil || err != nil {
			s.Errorf("of no interest: %+v, %v", entries, err)
		}
		for _, body := range []string{``, `[]`, `{"table":"post"}`, `{"table":"post","id":"1"}`} {
			_, err := s.content().ReadWebhook(s.Context(), []byte(body))
			if err == nil || !strings.Contains(err.Error(), "names no table and id") {
				s.Errorf("%s: %v", body, err)
			}
		}
	})
}
