package lemmy

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func TestNothingIsModeratedInARemovedCommunity(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		post, comment := s.callOn(backend.Remove, s.Post), s.callOn(backend.Remove, s.Comment)
		receipt := s.do(s.Bot, post)
		set(s, &s.World.Communities[0].Removed, true)
		s.expect(s.try(comment), backend.ErrUnknown)
		s.expectFailure(s.undo(post, receipt), api.Refused, "restore that first")
	})
}

func TestAnEarlierAdminsPostCannotBeRemoved(t *testing.T) {
	run(t, every[1:3], func(s *stage) {
		entry, err := s.Bot.Find(s.Context(), s.write(doubles.Item{Author: s.World.Human}).URL)
		s.expect(err, nil)
		s.expectFailure(s.try(backend.Call{Op: backend.Remove, Item: entry.Item, Text: "Spam"}), api.Refused,
			"made an admin earlier")
	})
}

func TestABanCanBeLiftedUntilTheServerHasClearedIt(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		later := func() time.Time { return time.Now().Add(10 * time.Minute) }
		ban := withExpiry(s.call(backend.Ban), time.Minute)
		receipt := s.do(s.Bot, ban)
		set(s, &s.World.Now, later)
		s.Options.Now = later
		s.Bot = s.Driver.Open(s.Options)
		s.expect(s.undo(ban, receipt), nil)
		if get(s, &s.Account.Banned) {
			s.Error("the server still enforces it")
		}
	})
}

func TestSettingsThatHidePostsAreNamed(t *testing.T) {
	run(t, every, func(s *stage) {
		checker := s.Bot.(backend.SettingsChecker)
		s.expect(checker.CheckSettings(s.Context()), nil)
		s.edit(func() { s.server.HidesNSFW, s.server.Languages = true, []int{37} })
		err := checker.CheckSettings(s.Context())
		if err == nil || !strings.HasSuffix(err.Error(), "show NSFW content, select all languages") {
			s.Errorf("got %v", err)
		}
	})
}

func TestALockOnARemovedPostIsNotTakenForLifted(t *testing.T) {
	run(t, every[2:3], func(s *stage) {
		lock := s.callOn(backend.Lock, s.Post)
		receipt := s.do(s.Bot, lock)
		set(s, &s.PostItem.Removed, true)
		s.expectFailure(s.undo(lock, receipt), api.Flaky, "restore it first")
		set(s, &s.PostItem.Removed, false)
		s.expect(s.undo(lock, receipt), nil)
		if get(s, &s.PostItem.Locked) {
			s.Error("it is still locked")
		}
	})
}

func TestAThreadIsListedWholeOrNotAtAll(t *testing.T) {
	run(t, every[2:3], func(s *stage) {
		thread := backend.Query{Thread: s.callOn(backend.Remove, s.Post).Item}
		old := s.write(doubles.Item{Parent: s.PostItem, Published: time.Now().AddDate(0, 0, -2)})
		set(s, &s.server.TimeRange, time.Hour)
		b, err := s.Bot.List(s.Context(), thread, "")
		s.expect(err, nil)
		if len(b.Entries) == 0 || b.Entries[0].Item.URL != old.URL {
			s.Errorf("the oldest comment is missing from %+v", b.Entries)
		}
		set(s, &s.server.Visibility, "unlisted")
		_, err = s.Bot.List(s.Context(), thread, "")
		s.expectFailure(err, api.Refused, "the community is unlisted")
	})
}
