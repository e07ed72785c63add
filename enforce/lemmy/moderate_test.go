package lemmy

import (
	"net/http"
	"slices"
	"testing"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func TestUndoLeavesWhatAModeratorRedid(t *testing.T) {
	run(t, every, func(s *stage) {
		s.appointBot()
		calls := []backend.Call{
			s.callOn(backend.Lock, s.Post), s.callOn(backend.Pin, s.Post), s.callOn(backend.Remove, s.Comment),
			s.callOn(backend.Remove, s.Post), s.call(backend.Ban),
		}
		if s.dialect == v1 {
			calls = append([]backend.Call{s.callOn(backend.Lock, s.Comment), s.call(backend.BlockHost)}, calls...)
		}
		for _, c := range calls {
			r := s.do(s.Bot, c)
			s.expect(s.Human.Undo(s.Context(), c, r), backend.ErrSuperseded)
			s.expect(s.undo(c, r), nil)
			s.do(s.Human, c)
			s.expect(s.undo(c, r), backend.ErrSuperseded)
		}
	})
}

func TestAModeratorsRemovalOfAnotherItemIsNoObstacle(t *testing.T) {
	run(t, every, func(s *stage) {
		c := s.callOn(backend.Remove, s.Post)
		r := s.do(s.Bot, c)
		s.addItems(60)
		s.edit(func() {
			for _, i := range s.World.Items[3:] {
				i.Removed = true
			}
		})
		s.expect(s.undo(c, r), nil)
	})
}

func TestUndoLeavesWhatTheAuthorDeleted(t *testing.T) {
	run(t, every, func(s *stage) {
		for _, item := range []*doubles.Item{s.CommentItem, s.PostItem} {
			c := s.callOn(backend.Remove, item.URL)
			r := s.do(s.Bot, c)
			_, err := s.Bot.Item(s.Context(), s.author, item.URL)
			s.expect(err, backend.ErrUnknown)
			set(s, &item.Deleted, true)
			want := backend.ErrAlready
			if item == s.PostItem && s.dialect != piefed {
				want = nil
			}
			s.expect(s.undo(c, r), want)
			if !get(s, &item.Deleted) {
				s.Errorf("%s is back", item.URL)
			}
		}
	})
}

func TestAPurgedItemIsUnknownAndItsUndoIsMoot(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		c := s.callOn(backend.Remove, s.Post)
		set(s, &s.PostItem.Purged, true)
		s.expect(s.try(c), backend.ErrUnknown)
		s.expect(s.undo(c, backend.Receipt{}), backend.ErrAlready)
	})
}

func TestWhatCommentsAllow(t *testing.T) {
	run(t, every, func(s *stage) {
		s.appointBot()
		s.expect(s.try(s.callOn(backend.Pin, s.Comment)), backend.ErrUnsupported)
		s.expect(s.try(s.callOn(backend.Tag, s.Comment)), backend.ErrUnsupported)
		err := s.try(s.callOn(backend.Lock, s.Comment))
		if s.dialect.isV3() {
			s.expect(err, backend.ErrUnsupported)
		} else if s.expect(err, nil); !get(s, &s.CommentItem.Locked) {
			s.Error("the comment is not locked")
		}
		if s.dialect != piefed {
			c := s.callOn(backend.PurgeItem, s.Comment)
			s.do(s.Bot, c)
			s.expect(s.try(c), backend.ErrAlready)
		}
	})
}

func TestALockThatPiefedIgnoresIsRefused(t *testing.T) {
	run(t, every[3:], func(s *stage) {
		set(s, &s.World.Bot.Admin, false)
		s.expectFailure(s.try(s.callOn(backend.Lock, s.Post)), api.Refused, "ignored /post/lock")
	})
}

func TestTagKeepsTheOtherTags(t *testing.T) {
	run(t, tagging, func(s *stage) {
		set(s, &s.PostItem.Tags, []string{"meta"})
		c := s.callOn(backend.Tag, s.Post)
		s.expectFailure(s.try(c), api.Refused, `the community has no tag "Spam & <eggs>"`)
		c.Text = "Rumor"
		r := s.do(s.Bot, c)
		during := get(s, &s.PostItem.Tags)
		s.expect(s.undo(c, r), nil)
		after := get(s, &s.PostItem.Tags)
		if !slices.Equal(during, []string{"meta", "rumor"}) || !slices.Equal(after, []string{"meta"}) {
			s.Errorf("the tags were %q, then %q", during, after)
		}
	})
}

func TestReplyIsDistinguishedAndMadeOnce(t *testing.T) {
	run(t, every, func(s *stage) {
		for n, parent := range []*doubles.Item{s.CommentItem, s.PostItem} {
			c := s.callOn(backend.Reply, parent.URL)
			s.intercept("POST /comment", loseAnswer)
			s.expectFailure(s.try(c), api.Down, "504")
			s.do(s.Bot, c)
			if all := s.itemsByBot(); len(all) != n+1 || all[n].Parent != parent || !all[n].Distinguished || all[n].Text != c.Text {
				s.Fatalf("the replies: %+v", all)
			}
		}
		c := s.callOn(backend.Reply, s.Post)
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.expect(s.undo(c, backend.Receipt{}), backend.ErrAlready)
		if all := s.itemsByBot(); all[0].Deleted || !all[1].Deleted {
			s.Errorf("after the undo: %+v", all)
		}
	})
}

func TestReplyStandsIfItCannotBeDistinguished(t *testing.T) {
	run(t, every, func(s *stage) {
		s.intercept(s.dialect.pick("POST /comment/distinguish", "POST /comment/distinguish", "PUT /comment"),
			answerWith(http.StatusBadGateway, ""))
		c := s.callOn(backend.Reply, s.Post)
		r := s.do(s.Bot, c)
		if all := s.itemsByBot(); len(all) != 1 || all[0].Distinguished {
			s.Errorf("the replies: %+v", all)
		}
		s.expect(s.undo(c, r), nil)
		s.expect(s.undo(c, r), backend.ErrAlready)
	})
}

func TestMessageIsDeletedByItsReceipt(t *testing.T) {
	run(t, every, func(s *stage) {
		c := s.call(backend.Message)
		r := s.do(s.Bot, c)
		s.expectFailure(s.undo(c, backend.Receipt{}), api.Refused, "no record of which message")
		s.expect(s.undo(c, r), nil)
		if all := s.itemsByBot(); len(all) != 1 || all[0].To != s.Account || !all[0].Deleted {
			s.Errorf("the messages: %+v", all)
		}
	})
}

func (s *stage) resolved() (flags []bool) {
	s.edit(func() {
		for _, r := range s.World.Reports {
			flags = append(flags, r.Resolved)
		}
	})
	return flags
}

func TestAnItemIsReportedOnceAndOnlyOurReportWithdrawn(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		c := s.callOn(backend.ReportItem, s.Comment)
		s.do(s.Human, c)
		r := s.do(s.Bot, c)
		s.expect(s.try(c), backend.ErrAlready)
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.expect(s.undo(c, r), backend.ErrAlready)
		if got := s.resolved(); !slices.Equal(got, []bool{false, true}) {
			s.Errorf("resolved: %v", got)
		}
	})
}

func TestResolveFindsTheItemsReportsOnAnyPage(t *testing.T) {
	run(t, lemmies, func(s *stage) {
		s.addItems(60)
		s.edit(func() {
			for _, i := range slices.Backward(s.World.Items) {
				s.World.Reports = append(s.World.Reports, &doubles.Report{ID: s.World.NextID(), By: s.StrangerAccount, Item: i})
			}
		})
		s.do(s.Bot, s.callOn(backend.Resolve, s.Comment))
		want := make([]bool, 123)
		want[121] = true
		if got := s.resolved(); !slices.Equal(got, want) {
			s.Errorf("resolved: %v", got)
		}
	})
}
