package lemmy

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

// feedReader follows one feed, by a clock that only the test moves.
type feedReader struct {
	*stage
	feed     backend.Op
	cursor   string
	gaps     []string
	start    time.Time
	ahead    atomic.Int64
	requests atomic.Int64
	// initial is what the first Poll returned.
	initial []backend.Entry
}

func (s *stage) follow(feed backend.Op) *feedReader {
	r := &feedReader{stage: s, feed: feed, start: time.Now().Add(time.Hour)}
	s.Options.Now = func() time.Time { return r.start.Add(time.Duration(r.ahead.Load())) }
	s.Bot = s.Driver.Open(s.Options)
	set(s, &s.front, func(w http.ResponseWriter, req *http.Request, next http.Handler) {
		r.requests.Add(1)
		next.ServeHTTP(w, req)
	})
	r.initial = r.poll()
	return r
}

func (s *stage) content() backend.Content { return s.Bot }

func (r *feedReader) wait(d time.Duration) { r.ahead.Add(int64(d)) }

// poll reads until there is no More, and counts the requests for that alone.
func (r *feedReader) poll() (entries []backend.Entry) {
	r.Helper()
	r.requests.Store(0)
	for more := true; more; {
		b, err := r.content().Poll(r.Context(), r.feed, r.cursor)
		r.expect(err, nil)
		if b.Gap != "" {
			r.gaps = append(r.gaps, b.Gap)
		}
		entries, r.cursor, more = append(entries, b.Entries...), b.Cursor, b.More
	}
	return entries
}

// expectNew polls, and wants exactly these items, in order.
func (r *feedReader) expectNew(items ...*doubles.Item) {
	r.Helper()
	r.expectItems(r.poll(), items...)
	if len(r.gaps) > 0 {
		r.Fatalf("gaps: %q", r.gaps)
	}
}

func (s *stage) expectItems(entries []backend.Entry, items ...*doubles.Item) {
	s.Helper()
	var got, want []string
	for _, e := range entries {
		got = append(got, e.Item.URL)
	}
	for _, i := range items {
		want = append(want, i.URL)
	}
	if !slices.Equal(got, want) {
		s.Fatalf("got %d items, want %d:\n%.500s\n%.500s", len(got), len(want), strings.Join(got, " "), strings.Join(want, " "))
	}
}

// write adds an item, by the remote author unless it names another.
func (s *stage) write(i doubles.Item) (added *doubles.Item) {
	s.edit(func() {
		i.Stored = true
		if i.Author == nil {
			i.Author = s.Account
		}
		added = s.World.AddItem(i)
		added.URL = fmt.Sprintf("https://%s/%s/%d", i.Author.Host, kindOf(backend.Item{Comment: i.Parent != nil}), added.ID)
	})
	return added
}

func (s *stage) writeMany(n int, i doubles.Item) (items []*doubles.Item) {
	for range n {
		items = append(items, s.write(i))
	}
	return items
}

func (s *stage) signUp(a doubles.Account) (added *doubles.Account) {
	a.URL, a.Host, a.Stored = "https://"+doubles.Domain+"/u/"+a.Name, doubles.Domain, true
	s.edit(func() { added = s.World.AddAccount(a) })
	return added
}

func (s *stage) unlist(i *doubles.Item) *doubles.Item {
	s.edit(func() { s.server.Unlisted[i] = true })
	return i
}

func TestAnIdlePollMakesOneRequestAList(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		s.writeMany(60, doubles.Item{})
		for feed, want := range map[backend.Op]int64{
			backend.Posts:        1,
			backend.Comments:     1,
			backend.Communities:  1,
			backend.Signups:      2,
			backend.Reports:      3,
			backend.Restorations: 3,
		} {
			r := s.follow(feed)
			before := r.cursor
			r.expectNew()
			if r.requests.Load() != want || r.cursor != before {
				s.Errorf("%s: %d requests, from %s to %s", feed, r.requests.Load(), before, r.cursor)
			}
		}
	})
}

func TestAPostFetchedLateIsFoundWhereItIsBuried(t *testing.T) {
	run(t, every, func(s *stage) {
		s.writeMany(pageSize, doubles.Item{})
		r, old := s.follow(backend.Posts), doubles.Item{Published: time.Now().AddDate(-1, 0, 0)}
		r.expectNew(s.write(old), s.write(doubles.Item{}))

		last := s.write(old) // nothing follows it, so it leaves no hole
		r.expectNew()
		r.wait(peekAfter)
		r.expectNew(last)
		r.expectNew()
		r.expectNew()
		if r.requests.Load() != 1 {
			s.Errorf("%d requests once it is idle again", r.requests.Load())
		}
	})
}

func TestAFullPageOfPinnedOrFuturePostsHidesNothing(t *testing.T) {
	for name, afloat := range map[string]doubles.Item{
		"pinned": {PinnedOnSite: true},
		"future": {Published: time.Now().AddDate(1, 0, 0)},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, every, func(s *stage) {
				s.writeMany(pageSize+1, afloat)
				s.follow(backend.Posts).expectNew(s.write(doubles.Item{}))
			})
		})
	}
}

func TestWhatTheAccountsSettingsHideIsLookedUp(t *testing.T) {
	run(t, every, func(s *stage) {
		for feed, item := range map[backend.Op]doubles.Item{backend.Posts: {}, backend.Comments: {Parent: s.PostItem}} {
			r := s.follow(feed)
			r.expectNew(s.unlist(s.write(item)), s.write(item))
		}
	})
}

func TestALocalAuthorInARemoteCommunityIsSeen(t *testing.T) {
	run(t, every, func(s *stage) {
		var far *doubles.Community
		s.edit(func() { far = s.World.AddCommunity(doubles.Community{URL: "https://a.test/c/far", Name: "far"}) })
		r := s.follow(backend.Posts)
		post := s.write(doubles.Item{Author: s.signUp(doubles.Account{Name: "ann"}), Community: far})
		r.expectNew(post)
		b, err := s.content().List(s.Context(), backend.Query{Feed: backend.Posts, Local: true}, "")
		s.expect(err, nil)
		if b.Entries[0].Item.URL != post.URL || b.Entries[0].Community != far.URL {
			s.Errorf("listed first: %+v", b.Entries[0])
		}
	})
}

func TestAnIDThatCommitsLateIsTriedAgainAndThenForgotten(t *testing.T) {
	run(t, every, func(s *stage) {
		r := s.follow(backend.Posts)
		listed, hidden, never := s.write(doubles.Item{}), s.unlist(s.write(doubles.Item{})), s.write(doubles.Item{})
		s.edit(func() { listed.Stored, hidden.Stored, never.Stored = false, false, false })
		r.expectNew(s.write(doubles.Item{}))
		s.edit(func() { listed.Stored, hidden.Stored = true, true })
		r.expectNew(listed)
		if r.requests.Load() != 1 {
			s.Errorf("%d requests while the holes settle", r.requests.Load())
		}
		r.wait(settleTime)
		r.expectNew(hidden)
		if strings.Contains(r.cursor, "holes") {
			s.Errorf("the cursor is still %s", r.cursor)
		}
	})
}

func TestWhatItsAuthorDeletedIsLeftOutAndWhatIsRemovedIsMarked(t *testing.T) {
	run(t, every, func(s *stage) {
		r := s.follow(backend.Posts)
		s.write(doubles.Item{Deleted: true})
		removed, kept := s.write(doubles.Item{Removed: true}), s.write(doubles.Item{})
		entries := r.poll()
		s.expectItems(entries, removed, kept)
		if !entries[0].Removed || entries[1].Removed {
			s.Errorf("%+v", entries)
		}
	})
}

func TestABacklogBeyondTheLastPageIsLookedUpWithinTheRation(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		set(s, &s.server.MaxPage, maxSafePages)
		r := s.follow(backend.Comments)
		written := s.writeMany(maxSafePages*pageSize+45, doubles.Item{Parent: s.PostItem})
		entries := r.poll()
		if r.requests.Load() > 50 || len(entries) != maxSafePages*pageSize+30 {
			s.Errorf("%d requests at once, for %d entries", r.requests.Load(), len(entries))
		}
		s.Bot = s.Driver.Open(s.Options) // a restart, which keeps only the cursor
		entries = append(entries, r.poll()...)
		slices.SortFunc(entries, func(a, b backend.Entry) int { return strings.Compare(a.Item.URL, b.Item.URL) })
		slices.SortFunc(written, func(a, b *doubles.Item) int { return strings.Compare(a.URL, b.URL) })
		s.expectItems(entries, written...)
		r.expectNew()
	})
}

func TestTooManyUnlistedIDsAreAGap(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		r := s.follow(backend.Comments)
		s.skipIDs(2 * maxSkippedIDs)
		comment := s.write(doubles.Item{Parent: s.PostItem})
		s.expectItems(r.poll(), comment)
		if len(r.gaps) != 1 || !strings.HasSuffix(r.gaps[0], "comments that the server does not list") {
			s.Errorf("gaps: %q", r.gaps)
		}
	})
}

func TestAFailedLookUpLosesNothingInSilence(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		r := s.follow(backend.Posts)
		hidden, shown := s.unlist(s.write(doubles.Item{})), s.write(doubles.Item{})
		s.intercept("GET /post", answerWith(http.StatusBadRequest, `{"error":"rate_limit_error"}`))
		r.expectNew(shown)
		_, err := s.content().Poll(s.Context(), backend.Posts, r.cursor)
		s.expectFailure(err, api.Throttled, "rate_limit_error")
		set(s, &s.front, nil)
		r.expectNew(hidden)

		broken := s.unlist(s.write(doubles.Item{}))
		s.intercept("GET /post", answerWith(http.StatusInternalServerError, ""))
		r.expectNew(s.write(doubles.Item{}))
		r.wait(settleTime)
		r.poll()
		if !strings.Contains(strings.Join(r.gaps, "\n"), "the server fails to show post") {
			s.Errorf("gaps for %d: %q", broken.ID, r.gaps)
		}
	})
}

func TestReportsThatAreDealtWithAreLeftOut(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		report := func(text string, resolved bool) {
			s.edit(func() {
				s.World.AddReport(doubles.Report{
					By:       s.World.Human,
					About:    s.Account,
					Item:     s.PostItem,
					Text:     text,
					Resolved: resolved,
				})
			})
		}
		report("old and open", false)
		for range pageSize {
			report("old", true)
		}
		r := s.follow(backend.Reports)
		report("new", true)
		report("new and open", false)
		fresh := r.poll()
		if len(r.initial) != 1 || r.initial[0].Body != "old and open" || len(fresh) != 1 || fresh[0].Body != "new and open" {
			s.Errorf("at the start %+v, then %+v", r.initial, fresh)
		}
	})
}

func TestARestorationCountsOnlyWhileItStands(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		r, news := s.follow(backend.Restorations), s.World.Communities[0]
		s.edit(func() {
			s.World.Restore(s.PostItem, s.World.Human)
			s.PostItem.Removed = true
			s.World.Restorations = append(s.World.Restorations, &doubles.Restoration{By: s.World.Bot, Community: news})
		})
		e := r.poll()
		if len(e) != 1 || !e[0].Item.Group || e[0].Item.URL != news.URL || e[0].Restorer.Handle != doubles.BotName {
			s.Errorf("%+v", e)
		}
	})
}

func TestAMarkTakesEachIDOnceInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // seeded on purpose
	for range 200 {
		m, seen := &position{}, map[id]bool{}
		for range 60 {
			n := id(1 + random.IntN(50))
			if m.markSeen(n, 0) == seen[n] || !m.isValid() {
				t.Fatalf("%d after %v: %+v", n, slices.Sorted(maps.Keys(seen)), m)
			}
			seen[n] = true
		}
		skipped, kept := m.High-id(len(seen)), id(0)
		lost := m.trim(3, 4)
		for _, h := range m.Holes {
			kept += h.To - h.From + 1
		}
		if kept+lost != skipped || kept > 4 || len(m.Holes) > 3 || !m.isValid() {
			t.Fatalf("of %d ids it lost %d and kept %+v", skipped, lost, m.Holes)
		}
	}
}

func FuzzCursor(f *testing.F) {
	for _, seed := range []string{
		"", "null", "7", `{"posts":null}`, `{"posts":{"high":-1}}`, `{"posts":{"high":9,"holes":[{"from":2,"to":4,"since":1}],"page":"2"}}`,
		`{"posts":{"high":3,"holes":[{"from":5,"to":4}]}}`,
	} {
		f.Add(seed, uint16(3))
	}
	f.Fuzz(func(t *testing.T, text string, n uint16) {
		c, err := parseCursor(text)
		if err != nil {
			if !strings.Contains(err.Error(), "is not a cursor of this server") {
				t.Error(err)
			}
			return
		}
		for _, m := range c {
			m.markSeen(id(n), 0)
			m.trim(maxHoles, maxSkippedIDs)
		}
		if _, err := parseCursor(c.String()); err != nil {
			t.Errorf("%s became %s: %v", text, c, err)
		}
	})
}
