package lemmy

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	double "fedigate/internal/testing/doubles/lemmy"
	"fedigate/internal/web/api"
)

func (s *stage) expectNoFetch() {
	s.Helper()
	if fetched := get(s, &s.World.Fetched); len(fetched) > 0 {
		s.Errorf("made the server fetch %q", fetched)
	}
}

func (s *stage) lookUpsFetchNothing() {
	ctx := s.Context()
	if a := s.account(s.Author); a != s.author {
		s.Errorf("the author: %+v", a)
	}
	a := s.account(backend.Who{ID: s.World.Human.URL, Host: doubles.Domain})
	if !a.Staff || a.Handle != doubles.HumanName {
		s.Errorf("an admin: %+v", a)
	}
	_, err := s.Bot.Account(ctx, s.Stranger, false)
	s.expect(err, backend.ErrUnknown)
	_, err = s.Bot.Item(ctx, s.author, s.Dropped)
	s.expect(err, backend.ErrUnknown)
	if item := s.callOn(backend.Remove, s.Comment).Item; !item.Comment || item.Post != fmt.Sprint(s.PostItem.ID) {
		s.Errorf("the comment: %+v", item)
	}
	c := s.call(backend.CommunityBan)
	s.do(s.Bot, c)
	c.Community = "https://b.test/c/unmet"
	s.expect(s.try(c), backend.ErrUnknown)
	s.expectNoFetch()
	_, err = s.Bot.Account(ctx, s.Stranger, true)
	s.expect(err, nil)
}

func TestLookUpsFetchNothing(t *testing.T) {
	t.Run("public", func(t *testing.T) { run(t, every, (*stage).lookUpsFetchNothing) })
	t.Run("private", func(t *testing.T) {
		run(t, lemmies, func(s *stage) {
			set(s, &s.server.Private, true)
			s.lookUpsFetchNothing()
		})
	})
	t.Run("before 0.18.3", func(t *testing.T) {
		run(t, every[:1], func(s *stage) {
			s.intercept("GET /resolve_object", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if r.URL.Query().Has("auth") {
					next.ServeHTTP(w, r)
				} else {
					http.Error(w, "Query deserialize error: missing field `auth`", http.StatusBadRequest)
				}
			})
			s.lookUpsFetchNothing()
		})
	})
}

func TestKnownAccountsSpareTheSearchRation(t *testing.T) {
	run(t, every[2:3], func(s *stage) {
		s.pace()
		s.edit(func() { s.server.Left[double.Search] = 0 })
		s.account(s.Author)
		_, err := s.Bot.Item(s.Context(), s.author, s.DroppedItem.URL)
		s.expectFailure(err, api.RouteThrottled, "too_many_requests")
	})
}

func TestAnothersPostIsNotTheAuthors(t *testing.T) {
	run(t, every, func(s *stage) {
		set(s, &s.PostItem.Author, s.World.Human)
		_, err := s.Bot.Item(s.Context(), s.author, s.Post)
		s.expect(err, backend.ErrUnknown)
	})
}

func TestWhoIsStaff(t *testing.T) {
	run(t, every, func(s *stage) {
		for community, want := range map[string]bool{doubles.CommunityURL: true, "https://a.test/c/own": false} {
			s.edit(func() { s.server.Moderates[s.Account] = community })
			if got := s.account(s.Author).Staff; got != want {
				s.Errorf("a remote moderator of %s: Staff is %v", community, got)
			}
		}
		for age, want := range map[time.Duration]bool{time.Hour: false, 2 * minModeratorAge: true} {
			var founder *doubles.Account
			s.edit(func() {
				name := "founder" + age.String()
				founder = s.World.AddAccount(doubles.Account{
					URL:     "https://home.test/u/" + name,
					Name:    name,
					Host:    doubles.Domain,
					Stored:  true,
					Created: time.Now().Add(-age),
				})
				s.server.Moderates[founder] = doubles.CommunityURL
			})
			if p, err := s.Bot.Person(s.Context(), founder.URL); err != nil || p.Staff != want {
				s.Errorf("a local moderator of %v: Staff is %v, %v", age, p.Staff, err)
			}
		}
		s.intercept("GET "+s.dialect.personPath(), answerWith(http.StatusBadGateway, ""))
		_, err := s.Bot.Account(s.Context(), s.Author, false)
		s.expectFailure(err, api.Down, "502")
	})
}

func TestABanEndsAtItsExpiryNotAtTheHourlyJob(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		for left, want := range map[time.Duration]bool{time.Minute: true, -time.Minute: false} {
			s.edit(func() { s.Account.Banned, s.Account.BannedUntil = true, time.Now().Add(left) })
			if got := s.account(s.Author).Banned; got != want {
				s.Errorf("with %v left, Banned is %v", left, got)
			}
		}
	})
}

// addItems adds n posts and n comments, each with a score of 1.
func (s *stage) addItems(n int) {
	s.edit(func() {
		for i := range n {
			at := s.CommentItem.Published.Add(time.Duration(i+1) * 2 * time.Microsecond)
			post := s.World.AddItem(doubles.Item{
				URL:       fmt.Sprint("https://a.test/p/", i),
				Author:    s.Account,
				Stored:    true,
				Score:     1,
				Published: at,
			})
			s.World.AddItem(doubles.Item{
				URL:       fmt.Sprint("https://a.test/c/", i),
				Author:    s.Account,
				Parent:    post,
				Stored:    true,
				Score:     1,
				Published: at.Add(time.Microsecond),
			})
		}
	})
}

func TestItemsAreVisibleAndNewestFirst(t *testing.T) {
	run(t, every, func(s *stage) {
		s.addItems(60)
		s.edit(func() {
			s.PostItem.Pinned, s.CommentItem.Removed = true, true
			s.World.Items[len(s.World.Items)-1].Deleted = true
		})
		items, err := s.Bot.Items(s.Context(), s.author)
		s.expect(err, nil)
		if len(items) != 120 {
			s.Fatalf("%d items", len(items))
		}
		if items[0].URL != "https://a.test/p/59" || items[1].URL != "https://a.test/c/58" || items[119].URL != s.Post {
			s.Errorf("the order is %v, %v ... %v", items[0], items[1], items[119])
		}
		if karma, err := s.Bot.Karma(s.Context(), s.author); karma != 127 || err != nil {
			s.Errorf("Karma: %d, %v", karma, err)
		}
	})
}

func TestListingsAreBounded(t *testing.T) {
	run(t, every[1:3], func(s *stage) {
		s.addItems(520)
		s.intercept("GET /user", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.URL.Query().Get("page") == "11" { // as 0.19.14 does
				http.Error(w, `{"error":"unknown","message":"Page limit is > 10"}`, http.StatusBadRequest)
			} else {
				next.ServeHTTP(w, r)
			}
		})
		if items, err := s.Bot.Items(s.Context(), s.author); len(items) != backend.MaxItems || err != nil {
			s.Errorf("%d items, %v", len(items), err)
		}
		want := map[dialect]int{v019: 400, v1: 200}[s.dialect]
		if karma, err := s.Bot.Karma(s.Context(), s.author); karma != want || err != nil {
			s.Errorf("Karma: %d, %v", karma, err)
		}
	})
}

func TestANewItemIsFoundWithoutASearch(t *testing.T) {
	run(t, every[2:3], func(s *stage) {
		s.edit(func() { s.server.Left[double.Search] = 0 })
		for _, link := range []string{s.Post, s.Comment} {
			if found := s.callOn(backend.Remove, link).Item; found.URL != link {
				s.Errorf("found %+v for %s", found, link)
			}
		}
	})
}
