package mastodon

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func TestItemIsSoughtOverPages(t *testing.T) {
	onServers(t, all, func(s stage) {
		for i := range maxItemPages*statusPageSize - 1 {
			s.World.AddItem(doubles.Item{URL: fmt.Sprint("https://a.test/more/", i), Author: s.Account, Stored: true})
		}
		a := s.find(s.Account)
		item, err := s.Bot.Item(s.Context(), a, s.Comment)
		s.expect(err, nil)
		s.expectEqual("the last within reach", item, backend.Item{ID: fmt.Sprint(s.CommentItem.ID), URL: s.Comment, Comment: true})
		_, err = s.Bot.Item(s.Context(), a, s.Post)
		s.expect(err, backend.ErrUnknown)
		items, err := s.Bot.Items(s.Context(), a)
		s.expect(err, nil)
		s.expectEqual("items", len(items), maxItemPages*statusPageSize+1)
	})
}

func TestTextMentionsOnlyTheRecipient(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.Message)
		c.Text = "@moderator (@stranger@b.test) https://a.test/@spammer/1 " + strings.Repeat("é http://a.bc ", 1000)
		s.do(c)
		s.expectEqual("recipient", s.lastItem().To.Name, "spammer")
		s.expectEqual("the link is whole", strings.Contains(s.lastItem().Text, "https://a.test/@spammer/1"), true)
		c.Op = backend.Report
		s.do(c)
		s.expectEqual("fetched", s.World.Fetched, "[]")
	})
}

func TestHandleCannotCarryAMention(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.Message)
		s.Account.Name = "x @moderator y"
		s.expectFailure(s.try(c), api.Refused, "cannot be mentioned")
	})
}

func TestSuspendedAccountGetsNoMessage(t *testing.T) {
	onServers(t, all, func(s stage) {
		s.Account.Banned = true
		s.expect(s.try(s.call(backend.Message)), backend.ErrUnknown)
		s.expectEqual("writes", s.World.Writes, "[]")
	})
}

func TestReplyIsNoMorePublicThanItsParent(t *testing.T) {
	onServers(t, all, func(s stage) {
		c := s.call(backend.Reply)
		s.do(c)
		s.expectEqual("an open reply", s.lastItem().Parent == s.PostItem && s.lastItem().To == nil, true)
		s.PostItem.To, c.Key = s.World.Bot, "other"
		s.do(c)
		s.expectEqual("a direct reply", s.lastItem().To == s.Account, true)
	})
}

func TestRetriedReplyIsPostedOnce(t *testing.T) {
	onServers(t, "Mastodon Akkoma", func(s stage) {
		c := s.call(backend.Reply)
		s.expectEqual("the second receipt", s.do(c), s.do(c))
	})
}

func TestResolveLeavesOtherReports(t *testing.T) {
	onServers(t, all, func(s stage) {
		wanted := s.addReport(s.Account, s.PostItem)
		for range 60 {
			s.addReport(s.Account, s.CommentItem)
			s.addReport(s.Account, nil)
			s.addReport(s.World.Human, nil)
		}
		s.do(s.call(backend.Resolve))
		for _, r := range s.World.Reports {
			s.expectEqual("resolved", r.Resolved, r == wanted)
		}
	})
}

func TestModeratorsResolutionStands(t *testing.T) {
	onServers(t, "Mastodon", func(s stage) {
		report, c := s.addReport(s.Account, s.PostItem), s.call(backend.Resolve)
		r := s.do(c)
		report.Resolved = false
		_, err := s.Human.Do(s.Context(), c)
		s.expect(err, nil)
		s.expect(s.undo(c, r), backend.ErrSuperseded)
	})
}

func TestReportIsWithdrawnWithoutReceipt(t *testing.T) {
	onServers(t, all, func(s stage) {
		theirs, c := s.addReport(s.Account, s.PostItem), s.call(backend.ReportItem)
		c.Text = "<Spam> & eggs"
		theirs.Text = c.Text
		s.do(c)
		s.expect(s.undo(c, backend.Receipt{}), nil)
		s.expectEqual("resolved", []bool{theirs.Resolved, s.World.Reports[1].Resolved}, []bool{false, true})
	})
}

func FuzzStatusText(f *testing.F) {
	for _, seed := range []string{"", "@a", "@@a@b.test", "(@a) /@a", "https://a.test/@a/@b", "\xff@a", strings.Repeat("é@", 400)} {
		f.Add(seed)
	}
	mention := regexp.MustCompile(`(?:^|[^/])@[\pL\pN_]`)
	f.Fuzz(func(t *testing.T, text string) {
		got := statusText("kim@a.test", text, 500)
		rest, ok := strings.CutPrefix(got, "@kim@a.test ")
		if !ok || mention.MatchString(rest) || utf8.RuneCountInString(got) > 500 {
			t.Errorf("%q became %q", text, got)
		}
	})
}

func FuzzNextCursor(f *testing.F) {
	for _, seed := range []string{"", `<https://a.test/?min_id=2>; rel="prev", `, "<%zz>; rel=prev,", "<"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, before string) {
		nextCursor(before)
		got := nextCursor(before + `<https://a.test/?limit=2&max_id=7>; rel="next"`)
		if got != "7" && !strings.Contains(before, "next") {
			t.Errorf("after %q the cursor is %q", before, got)
		}
	})
}
