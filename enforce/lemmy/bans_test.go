package lemmy

import (
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

func TestBanAndUnbanLeaveTheAccountsData(t *testing.T) {
	run(t, every, func(s *stage) {
		for _, op := range []backend.Op{backend.CommunityBan, backend.Ban} {
			c := s.call(op)
			r := s.do(s.Bot, c)
			during := get(s, s.PostItem)
			s.expect(s.undo(c, r), nil)
			after, a := get(s, s.PostItem), get(s, s.Account)
			if !during.Visible() || !after.Visible() || a.Purged || a.Banned || len(a.CommunityBans) > 0 {
				s.Errorf("%s left %+v and %+v", op, after, a)
			}
		}
	})
}

func TestOnlyOurOwnBanIsLengthenedAndNoneIsShortened(t *testing.T) {
	test := func(op backend.Op) func(*stage) {
		return func(s *stage) {
			day, week, month := withExpiry(s.call(op), 24*time.Hour), withExpiry(s.call(op), 7*24*time.Hour), withExpiry(s.call(op),
				30*24*time.Hour)
			r := s.do(s.Bot, day)
			s.expect(s.try(week), backend.ErrAlready)
			day.ExtendOwn, week.ExtendOwn, month.ExtendOwn = true, true, true
			s.do(s.Bot, week)
			s.expect(s.try(day), backend.ErrAlready)
			if got := get(s, &s.Account.BannedUntil); op == backend.Ban && got.Unix() != week.Until.Unix() {
				s.Errorf("banned until %v", got)
			}
			s.expect(s.undo(week, r), nil)
			s.do(s.Human, day)
			s.expect(s.try(month), backend.ErrAlready)
			s.expect(s.undo(week, r), backend.ErrSuperseded)
		}
	}
	t.Run("site", func(t *testing.T) { run(t, lemmies, test(backend.Ban)) })
	t.Run("community", func(t *testing.T) { run(t, every, test(backend.CommunityBan)) })
}

func TestABanThatRanOutWhileWaitingIsNotSent(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		s.expect(s.try(withExpiry(s.call(backend.Ban), -time.Minute)), backend.ErrAlready)
		s.expect(s.try(withExpiry(s.call(backend.CommunityBan), -time.Minute)), backend.ErrAlready)
	})
}

func TestAHigherAdminCannotBeBanned(t *testing.T) {
	run(t, every[1:3], func(s *stage) {
		c := s.call(backend.Ban)
		c.Account = s.account(backend.Who{ID: s.World.Human.URL})
		s.expectFailure(s.try(c), api.Refused, "not_higher_admin")
	})
}

func TestAModeratorsCommunityBanOutlivesOurSiteBan(t *testing.T) {
	run(t, every[1:2], func(s *stage) {
		s.do(s.Human, s.call(backend.CommunityBan))
		ban := withExpiry(s.call(backend.Ban), time.Hour)
		s.do(s.Bot, ban)
		set(s, &s.World.Now, func() time.Time { return time.Now().Add(3 * time.Hour) })
		if s.account(s.Author).Banned || len(get(s, &s.Account.CommunityBans)) != 1 {
			s.Errorf("after the expiry: %+v", get(s, s.Account))
		}
		ban.Until = time.Time{}
		s.expect(s.undo(ban, s.do(s.Bot, ban)), nil)
		if a := get(s, s.Account); a.Banned || len(a.CommunityBans) != 1 {
			s.Errorf("after the undo: %+v", a)
		}
	})
}

func TestAPurgedAccountStaysPurged(t *testing.T) {
	run(t, every, func(s *stage) {
		c := s.call(backend.Ban)
		r := s.do(s.Bot, c)
		set(s, &s.Account.Purged, true)
		want := backend.ErrAlready
		if s.dialect == piefed || s.dialect == v019 {
			want = backend.ErrSuperseded
		}
		s.expect(s.undo(c, r), want)
		if !get(s, &s.Account.Purged) {
			s.Error("the account is back")
		}
	})
}

func TestAPermanentCommunityBanOnPiefedOutlastsAYear(t *testing.T) {
	run(t, every[3:], func(s *stage) {
		s.do(s.Bot, s.call(backend.CommunityBan))
		set(s, &s.World.Now, func() time.Time { return time.Now().AddDate(2, 0, 0) })
		s.expect(s.try(s.call(backend.CommunityBan)), backend.ErrAlready)
	})
}
