package misskey

import (
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/doubles"
)

func noteURL(i *doubles.Item) string { return home + "/notes/" + id(i.ID) }

func (s *server) note(noteID string) *doubles.Item {
	return doubles.Find(s.w.Items, func(i *doubles.Item) bool { return id(i.ID) == noteID && i.Visible() })
}

func packNote(i *doubles.Item) object {
	o := object{"id": id(i.ID), "userId": id(i.Author.ID), "text": i.Text, "replyId": nil, "visibility": "public"}
	if i.URL != noteURL(i) {
		o["uri"] = i.URL
	}
	if i.Parent != nil {
		o["replyId"] = id(i.Parent.ID)
	}
	if i.To != nil {
		o["visibility"], o["visibleUserIds"] = "specified", []string{id(i.To.ID)}
	}
	return o
}

func (s *server) userNotes(r request) reply {
	var all []object
	for _, i := range s.w.Items {
		switch {
		case !i.Visible(), id(i.Author.ID) != r.UserID:
		case i.Parent != nil && i.Parent.Author != i.Author && !r.WithReplies:
		case i.To == nil, i.To == r.me, i.Author == r.me:
			all = append(all, packNote(i))
		}
	}
	return page(r, all)
}

func (s *server) showNote(r request) reply {
	if i := s.note(r.NoteID); i != nil {
		return ok(packNote(i))
	}
	return fail(http.StatusBadRequest, "NO_SUCH_NOTE")
}

func (s *server) deleteNote(r request) reply {
	i := s.note(r.NoteID)
	switch {
	case i == nil:
		return fail(http.StatusBadRequest, "NO_SUCH_NOTE")
	case i.Author != r.me && !r.me.Admin:
		return fail(http.StatusBadRequest, "ACCESS_DENIED")
	}
	i.Deleted = true
	return reply{}
}

func (s *server) createNote(r request) reply {
	draft := doubles.Item{Author: r.me, Text: r.Text, Parent: s.note(r.ReplyID), Stored: true}
	if r.Visibility == "specified" {
		draft.To = doubles.Find(s.w.Accounts, func(a *doubles.Account) bool { return slices.Contains(r.VisibleUserIDs, id(a.ID)) })
	}
	switch {
	case r.Text == "" || len([]rune(r.Text)) > 3000 || len([]rune(r.CW)) > 100:
		return fail(http.StatusBadRequest, "INVALID_PARAM")
	case r.ReplyID != "" && draft.Parent == nil:
		return fail(http.StatusBadRequest, "NO_SUCH_REPLY_TARGET")
	}
	draft.Posted = doubles.Posted{Warning: r.CW, Visibility: r.Visibility, LocalOnly: r.LocalOnly}
	for _, a := range s.w.Accounts {
		if r.Visibility == "specified" && slices.Contains(r.VisibleUserIDs, id(a.ID)) || !r.NoExtractMentions && strings.Contains(r.Text, "@"+a.Name) {
			draft.Posted.Notified = append(draft.Posted.Notified, a)
		}
	}
	i := s.w.AddItem(draft)
	i.URL = noteURL(i)
	return ok(object{"createdNote": packNote(i)})
}

// report takes a link in the comment for the World's Item, as a moderator would.
func (s *server) report(r request) reply {
	a := s.user(r.UserID)
	switch {
	case a == nil:
		return fail(http.StatusBadRequest, "NO_SUCH_USER")
	case a == r.me:
		return fail(http.StatusBadRequest, "CANNOT_REPORT_YOURSELF")
	case a.Admin:
		return fail(http.StatusBadRequest, "CANNOT_REPORT_THE_ADMIN")
	}
	item := doubles.Find(s.w.Items, func(i *doubles.Item) bool { return strings.Contains(r.Comment, noteURL(i)) })
	s.w.Reports = append(s.w.Reports, &doubles.Report{ID: s.w.NextID(), By: r.me, About: a, Item: item, Text: r.Comment})
	return reply{}
}

func (s *server) reports(r request) reply {
	var all []object
	for _, report := range s.w.Reports {
		if (r.State == "resolved" && !report.Resolved) || (r.State == "unresolved" && report.Resolved) {
			continue
		}
		o := object{"id": id(report.ID), "targetUserId": id(report.About.ID), "comment": report.Text, "resolved": report.Resolved}
		if report.By != nil {
			o["reporterId"] = id(report.By.ID)
		}
		if report.Item != nil && !strings.Contains(report.Text, noteURL(report.Item)) { // as the web client writes it
			o["comment"] = "Note: " + report.Item.URL + "\n-----\n" + report.Text
		}
		all = append(all, o)
	}
	return page(r, all)
}

func (s *server) resolve(r request) reply {
	report := doubles.Find(s.w.Reports, func(report *doubles.Report) bool { return id(report.ID) == r.ReportID })
	if report == nil {
		return fail(http.StatusNotFound, "NO_SUCH_ABUSE_REPORT")
	}
	report.Resolved = true
	return reply{}
}
