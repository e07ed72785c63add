package mastodon

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
)

func (s stage) content() backend.Content { return s.Bot }

func (s stage) addLocalAccount(a doubles.Account) *doubles.Account {
	a.URL, a.Host, a.Stored = "https://home.test/users/"+a.Name, doubles.Domain, true
	return s.World.AddAccount(a)
}

func (s stage) write(author *doubles.Account, text string, parent *doubles.Item) *doubles.Item {
	i := s.World.AddItem(doubles.Item{Author: author, Text: text, Parent: parent, Stored: true})
	i.URL = fmt.Sprint(author.URL, "/statuses/", i.ID)
	return i
}

func (s stage) writeMany(n int, author *doubles.Account, parent *doubles.Item) (texts []string) {
	for i := range n {
		texts = append(texts, s.write(author, fmt.Sprint("n", i), parent).Text)
	}
	return texts
}

// feedReader follows a feed from its present end.
type feedReader struct {
	stage
	feed         backend.Op
	cursor, gaps string
}

func (s stage) follow(feed backend.Op) *feedReader {
	f := &feedReader{stage: s, feed: feed}
	f.next()
	return f
}

func (f *feedReader) next() (all []backend.Entry) {
	f.Helper()
	for range 500 {
		b, err := f.content().Poll(f.Context(), f.feed, f.cursor)
		f.expect(err, nil)
		all, f.cursor, f.gaps = append(all, b.Entries...), b.Cursor, f.gaps+b.Gap
		if !b.More {
			return all
		}
	}
	f.Fatal("the feed never ends")
	return nil
}

// texts returns each entry's text, or the name of whoever signed up.
func texts(entries []backend.Entry) (all []string) {
	for _, e := range entries {
		if e.Body == "" {
			e.Body = e.Author.Name
		}
		all = append(all, strings.TrimSuffix(strings.TrimPrefix(e.Body, "<p>"), "</p>"))
	}
	return all
}

func TestBacklogComesWholeInOrderAndOnce(t *testing.T) {
	for _, n := range []int{39, 40, 199, 200, 201, 450} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			onServers(t, all, func(s stage) {
				f := s.follow(backend.Posts)
				want := s.writeMany(n, s.Account, nil)
				s.expectEqual("entries", texts(f.next()), want)
				s.expectEqual("gaps", f.gaps, "")
			})
		})
	}
}

func TestPostsThatArriveDuringABacklogHideNone(t *testing.T) {
	onServers(t, all, func(s stage) {
		f := s.follow(backend.Posts)
		want := s.writeMany(450, s.Account, nil)
		var got []backend.Entry
		for range 4 {
			b, err := s.content().Poll(s.Context(), backend.Posts, f.cursor)
			s.expect(err, nil)
			got, f.cursor, want = append(got, b.Entries...), b.Cursor, append(want, s.writeMany(55, s.Account, nil)...)
		}
		s.expectEqual("entries", texts(append(got, f.next()...)), want)
	})
}

func TestIdlePollIsOneRequest(t *testing.T) {
	onServers(t, all, func(s stage) {
		for _, feed := range []backend.Op{backend.Posts, backend.Signups, backend.Reports} {
			f := s.follow(feed)
			for i := range 50 {
				s.addReport(s.Account,
					s.write(s.addLocalAccount(doubles.Account{Name: fmt.Sprint("u", len(feed), i)}), "hello", nil))
			}
			f.next()
			*s.requests = nil
			s.expectEqual("entries", len(f.next()), 0)
			s.expectEqual(fmt.Sprint(*s.requests), len(*s.requests), 1)
		}
	})
}

func TestIDThatIsCommittedLate(t *testing.T) {
	onServers(t, all, func(s stage) {
		f := s.follow(backend.Posts)
		s.writeMany(30, s.Account, nil)
		late := s.write(s.Account, "late", nil)
		late.Stored = false
		s.writeMany(overlap, s.Account, nil)
		f.next()
		late.Stored = true
		s.expectEqual("entries", texts(f.next()), "[late]")
	})
}

func TestPostsDatedAheadDoNotBlindTheFeed(t *testing.T) {
	onServers(t, "GoToSocial", func(s stage) {
		f := s.follow(backend.Posts)
		for i := range statusPageSize + 5 {
			ahead := s.write(s.Account, "ahead", nil)
			ahead.ID, ahead.Published = 90000+i, time.Now().Add(23*time.Hour)
		}
		f.next()
		s.write(s.Account, "now", nil)
		s.expectEqual("entries", texts(f.next()), "[now]")
	})
}

func TestLongRunOfHiddenRepliesIsPassed(t *testing.T) {
	for name, row := range map[string]struct {
		replies, after, want int
		gap                  bool
	}{
		"only the overlap is in the way": {245, 3, 3, false},
		"the newest page has the rest":   {300, 3, 3, false},
		"more came than one page holds":  {300, 50, statusPageSize, true},
	} {
		t.Run(name, func(t *testing.T) {
			onServers(t, "GoToSocial", func(s stage) {
				now := time.Now()
				s.World.Now = func() time.Time { return now }
				s.Options.Now = s.World.Now
				s.Bot = s.Driver.Open(s.Options)
				f := s.follow(backend.Posts)
				s.writeMany(20, s.Account, nil)
				f.next()
				s.writeMany(row.replies, s.World.Human, s.PostItem)
				s.writeMany(row.after, s.Account, nil)
				s.expectEqual("while it is stuck", len(f.next()), 0)
				now = now.Add(probeEvery)
				s.expectEqual("entries", len(f.next()), row.want)
				s.expectEqual("a gap", f.gaps != "", row.gap)
				s.write(s.Account, "next", nil)
				s.expectEqual("afterwards", texts(f.next()), "[next]")
			})
		})
	}
}

func TestWhatEachFeedOfPostsHas(t *testing.T) {
	onServers(t, all, func(s stage) {
		f, kim := s.follow(backend.Posts), s.addLocalAccount(doubles.Account{Name: "kim"})
		s.write(kim, "continued", s.write(kim, "reply", s.PostItem))
		s.write(kim, "unlisted", nil).Posted.Visibility = "unlisted"
		s.write(kim, "private", nil).Posted.Visibility = "private"
		s.write(kim, "direct", nil).To = s.Account
		s.write(kim, "deleted", nil).Deleted = true
		s.write(kim, "public", nil)
		s.expectEqual("entries", texts(f.next()), map[string]string{
			"Mastodon": "[continued public]", "GoToSocial": "[public]",
			"Akkoma": "[reply continued unlisted private direct public]",
		}[s.Driver.Name])
	})
}

func TestOddStatusesDoNotStopTheFeed(t *testing.T) {
	onServers(t, all, func(s stage) {
		f := s.follow(backend.Posts)
		const by = `"account":{"id":"1","acct":"automod"}`
		list := answerWith(http.StatusOK, `[null, {"id":"902","reblog":{"id":"5"},`+by+`},
			{"id":"901","created_at":"+12345-01-01","sensitive":"yes","url":[],"language":{},"content":"odd",`+by+`}]`)
		s.overrides["GET "+publicTimeline], s.overrides["GET "+akkomaAdmin+"/statuses"] = list, list
		s.expectEqual("entries", texts(f.next()), "[odd]")
	})
}

func TestFirstPollHasOnlyWhatWaits(t *testing.T) {
	onServers(t, all, func(s stage) {
		var waiting []string
		for i := range accountPageSize + 10 {
			waiting = append(waiting, s.addLocalAccount(doubles.Account{Name: fmt.Sprint("waits", i), Pending: true}).Name)
		}
		s.addLocalAccount(doubles.Account{Name: "member"})
		s.addReport(s.Account, nil).Text = "open"
		s.addReport(s.Account, nil).Resolved = true
		for feed, want := range map[backend.Op][]string{backend.Posts: nil, backend.Signups: waiting, backend.Reports: {"open"}} {
			f := &feedReader{stage: s, feed: feed}
			s.expectEqual(string(feed), texts(f.next()), want)
			s.expectEqual("the next poll", len(f.next()), 0)
		}
	})
}

func TestSignupWhoseNameSortsFirst(t *testing.T) {
	onServers(t, all, func(s stage) {
		f := s.follow(backend.Signups)
		for i := range accountPageSize + 10 {
			s.addLocalAccount(doubles.Account{Name: fmt.Sprint("m", i)})
		}
		s.expectEqual("entries", len(f.next()), accountPageSize+10)
		s.addLocalAccount(doubles.Account{Name: "zoe"})
		s.addLocalAccount(doubles.Account{Name: "abe", Bio: "pills"})
		entries := f.next()
		s.expectEqual("entries", texts(entries), "[zoe abe]")
		s.expectEqual("bio", entries[1].Author.Bio, "<p>pills</p>")
	})
}

func TestReportOnAnAccountAndOnSeveralItems(t *testing.T) {
	onServers(t, "Mastodon GoToSocial", func(s stage) {
		f := s.follow(backend.Reports)
		const kim = `{"id":"7","email":"kim@mail.test","account":{"id":"7","acct":"kim"}}`
		s.overrides["GET "+adminReports] = answerWith(http.StatusOK, `[
			{"id":"91","account":`+kim+`,"target_account":`+kim+`,"statuses":[{"id":"1"},{"id":"2"}]},
			{"id":"90","account":`+kim+`,"target_account":`+kim+`,"comment":"a < b"}]`)
		var got []string
		for _, e := range f.next() {
			got = append(got, e.Item.ID+":"+e.Reported.Item.ID+":"+e.Reported.Author.ID+":"+e.Body+e.Author.Email)
		}
		s.expectEqual("entries", got, "[90::7:a &lt; b 91:1:: 91:2::]")
	})
}

func TestUnreadableCursorStartsAfreshAndSaysSo(t *testing.T) {
	onServers(t, all, func(s stage) {
		f := &feedReader{stage: s, feed: backend.Posts, cursor: "17"}
		s.expectEqual("entries", len(f.next()), 0)
		s.expectEqual("gap", f.gaps, "the place in the feed could not be read")
		s.write(s.Account, "new", nil)
		s.expectEqual("entries", texts(f.next()), "[new]")
	})
}

func FuzzAdvance(f *testing.F) {
	f.Add("5", "9 10 10 4 11", false)
	f.Add("", "a B 0", true)
	f.Fuzz(func(t *testing.T, after, keys string, final bool) {
		p, batch := position{After: after}, feedPage{
			noOverlap: final,
			rows:      toRows(strings.Fields(keys), func(key string) feedRow { return feedRow{key: key} }),
		}
		fresh := p.advance(batch)
		if !slices.IsSortedFunc(fresh, byKey) || len(p.advance(batch)) > 0 || len(p.Seen) > overlap ||
			compareIDs(p.After, after) < 0 {
			t.Errorf("after %q, %q leads to %+v", after, keys, p)
		}
	})
}
