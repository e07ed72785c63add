package lemmy

import (
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func onPiefed(t *testing.T, test func(*stage)) { run(t, []dialect{piefed}, test) }

// appointBot makes the bot a moderator of the community, where an admin lacks some of their rights.
func (s *stage) appointBot() {
	if s.dialect == piefed {
		s.edit(func() { s.server.Moderates[s.World.Bot] = doubles.CommunityURL })
	}
}

func (s *stage) reversibilityOf(link string) backend.Reversibility {
	s.Helper()
	p, err := s.Bot.(backend.LimitedUndo).Reversibility(s.Context(), backend.Item{URL: link})
	s.expect(err, nil)
	return p
}

func TestPiefedsCacheHidesNeitherABanNorAnUnban(t *testing.T) {
	onPiefed(t, func(s *stage) { // the stage has read the account, so it is in the cache
		ban := s.call(backend.Ban)
		receipt := s.do(s.Bot, ban)
		if !s.account(s.Author).Banned {
			s.Error("the ban does not show")
		}
		s.Wait(11 * time.Minute) // now the cache has the ban
		s.expect(s.undo(ban, receipt), nil)
		if get(s, &s.Account.Banned) || s.account(s.Author).Banned {
			s.Error("the ban is still there, or still shows")
		}
		s.do(s.Bot, ban)
		s.expect(s.undo(ban, receipt), nil)
	})
}

func TestPiefedsCacheDoesNotHideALocalBan(t *testing.T) {
	onPiefed(t, func(s *stage) {
		local := s.signUp(doubles.Account{Name: "seller"})
		ban := s.call(backend.Ban)
		ban.Account = s.account(backend.Who{ID: local.URL, Host: local.Host, Name: local.Name})
		s.expect(s.undo(ban, s.do(s.Bot, ban)), nil)
		if get(s, &local.Banned) {
			s.Error("the ban is still there")
		}
	})
}

func TestAnUnbanDoesNotReviveAnAccountThatWasJustDeleted(t *testing.T) {
	onPiefed(t, func(s *stage) {
		ban := s.call(backend.Ban)
		receipt := s.do(s.Bot, ban)
		set(s, &s.Account.Purged, true)
		s.expect(s.undo(ban, receipt), backend.ErrSuperseded)
	})
}

func TestOnlyAModeratorRestoresOrLocksAComment(t *testing.T) {
	onPiefed(t, func(s *stage) {
		if p := s.reversibilityOf(s.Comment); !strings.Contains(p.WhyFinal, "moderates") {
			s.Errorf("the removal is not called final: %+v", p)
		}
		s.expectFailure(s.try(s.callOn(backend.Lock, s.Comment)), api.Refused, "a moderator of the community")
		removal := s.callOn(backend.Remove, s.Comment)
		receipt := s.do(s.Bot, removal)
		s.expectFailure(s.undo(removal, receipt), api.Refused, "only a moderator of news")

		s.appointBot()
		s.expect(s.undo(removal, receipt), nil)
		if p := s.reversibilityOf(s.Comment); p.WhyFinal != "" {
			s.Errorf("a moderator's removal is called final: %+v", p)
		}
		s.do(s.Bot, s.callOn(backend.Lock, s.Comment))
	})
}

func TestARemovedPostIsErasedAWeekAfterItWasPosted(t *testing.T) {
	onPiefed(t, func(s *stage) {
		const day = 24 * time.Hour
		s.Wait(5 * day)
		removal := s.callOn(backend.Remove, s.Post)
		receipt := s.do(s.Bot, removal)
		if want := get(s, &s.PostItem.Published).Add(7 * day); receipt.Reversibility.Until.Sub(want).Abs() > time.Second {
			s.Errorf("it can be undone until %s, want %s", receipt.Reversibility.Until, want)
		}
		s.expect(s.undo(removal, receipt), nil)

		s.Wait(day + time.Hour)
		if p := s.reversibilityOf(s.Post); !strings.Contains(p.WhyFinal, "7 days") {
			s.Errorf("with less than a day left, the removal is not called final: %+v", p)
		}
		receipt = s.do(s.Bot, removal)
		s.Wait(2 * day)
		s.expectFailure(s.undo(removal, receipt), api.Refused, "erases a removed item")
	})
}

func TestAPostThatPiefedLacksIsUnknown(t *testing.T) {
	onPiefed(t, func(s *stage) {
		for _, message := range []string{"", "()"} {
			s.intercept("GET /post", answerWith(400, `{"code":400,"message":"`+message+`","status":"Not found"}`))
			_, err := s.Bot.Find(s.Context(), "https://"+doubles.Domain+"/post/999")
			s.expect(err, backend.ErrUnknown)
		}
	})
}

func TestAnEntryHasWhatPiefedsListsLeaveOutOrMove(t *testing.T) {
	onPiefed(t, func(s *stage) {
		seller := s.signUp(doubles.Account{Name: "seller", Bio: "Visit my casino"})
		poll := s.write(doubles.Item{Author: seller, Text: "Which?"})
		s.edit(func() { s.server.Polls[poll] = []string{"cheap pills", "no"} })
		entries, _ := s.list(backend.Query{Feed: backend.Posts})
		e := entries[0]
		if e.Author.Bio != "Visit my casino" || e.Language != "en" || !slices.Equal(e.Other, []string{"cheap pills", "no"}) {
			s.Errorf("bio %q, language %q, choices %q", e.Author.Bio, e.Language, e.Other)
		}
	})
}

func TestAnAuthorsItemsIncludeNSFWPosts(t *testing.T) {
	onPiefed(t, func(s *stage) {
		s.edit(func() { s.server.NSFW[s.PostItem] = true })
		items, err := s.Bot.Items(s.Context(), s.author)
		s.expect(err, nil)
		if len(items) != 2 {
			s.Errorf("got %v, want the post and the comment", items)
		}
	})
}

func TestPiefedWithoutAModlogStillUndoes(t *testing.T) {
	onPiefed(t, func(s *stage) {
		set(s, &s.server.NoModlog, true)
		for _, c := range []backend.Call{s.callOn(backend.Remove, s.Post), s.call(backend.Ban)} {
			s.expect(s.undo(c, s.do(s.Bot, c)), nil)
		}
		_, err := s.Bot.Find(s.Context(), s.Dropped)
		s.expect(err, backend.ErrUnknown)
		_, err = s.Bot.Poll(s.Context(), backend.Restorations, "")
		s.expect(err, backend.ErrUnsupported)
	})
}
