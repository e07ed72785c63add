package misskey

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/testing/doubles"
)

func noteURL(i *doubles.Item) string { return home + "/notes/" + id(i.ID) }

func (s *server) note(noteID string) *doubles.Item {
	return doubles.Find(s.w.Items, func(i *doubles.Item) bool { return id(i.ID) == noteID && i.Visible() })
}

func visibility(i *doubles.Item) string {
	if i.To != nil {
		return "specified"
	}
	return cmp.Or(i.Posted.Visibility, "public")
}

// isReadable reports whether me may read a note. Moderators get no exception, and follow nobody here.
func isReadable(i *doubles.Item, me *doubles.Account) bool {
	return visibility(i) == "public" || visibility(i) == "home" || i.To == me || i.Author == me
}

func (s *server) packNote(i *doubles.Item) object {
	o := s.packBare(i)
	if i.Parent != nil {
		o["reply"] = s.packBare(i.Parent)
	}
	return o
}

func (s *server) packBare(i *doubles.Item) object {
	o := object{
		"id": id(i.ID), "createdAt": timestamp(i.Published), "userId": id(i.Author.ID), "user": packLite(i.Author),
		"text": strings.TrimSpace(i.Text + " " + i.Link), "cw": nil, "replyId": nil, "renoteId": nil, "files": []object{},
		"visibility": visibility(i), "localOnly": i.Posted.LocalOnly, "repliesCount": s.replies(i),
	}
	if i.URL != noteURL(i) {
		o["uri"] = i.URL
	}
	if i.Parent != nil {
		o["replyId"] = id(i.Parent.ID)
	}

	if i.To != nil {
		o["visibleUserIds"] = []string{id(i.To.ID)}
	}
	if i.Posted.Warning != "" {
		o["cw"] = i.Posted.Warning
	}
	if i.Image != "" {
		o["files"] = []object{{"type": "image/png", "url": i.Image, "comment": nil, "blurhash": nil, "isSensitive": false}}
	}
	if !i.Edited.IsZero() && s.software == "sharkey" {
		o["updatedAt"] = timestamp(i.Edited)
	}

	var mentions []string
	for _, a := range i.Posted.Notified {
		mentions = append(mentions, id(a.ID))
	}
	if mentions != nil {
		o["mentions"] = mentions
	}
	return o
}

func (s *server) replies(to *doubles.Item) (count int) {
	for _, i := range s.w.Items {
		if i.Parent == to && i.Visible() {
			count++
		}
	}
	return count
}

func (s *server) notes(r request, chosen func(*doubles.Item) bool) reply {
	var all []object
	for _, i := range s.w.Items {
		if i.Visible() && isReadable(i, r.me) && chosen(i) {
			all = append(all, s.packNote(i))
		}
	}
	return page(r, all)
}

func (s *server) publicNotes(r request) reply {
	return s.notes(r, func(i *doubles.Item) bool {
		return visibility(i) == "public" && !i.Posted.LocalOnly && (!r.Local || i.Author.Host == doubles.Domain)
	})
}

func (s *server) children(r request) reply {
	return s.notes(r, func(i *doubles.Item) bool { return i.Parent != nil && id(i.Parent.ID) == r.NoteID })
}

func (s *server) userNotes(r request) reply {
	return s.notes(r, func(i *doubles.Item) bool {
		if i.Author.BlocksBot && r.me == s.w.Bot {
			return false
		}
		return id(i.Author.ID) == r.UserID && (i.Parent == nil || i.Parent.Author == i.Author || r.WithReplies)
	})
}

// showNote blanks a note that the caller may not read; Sharkey denies that it exists.
func (s *server) showNote(r request) reply {
	i := s.note(r.NoteID)
	if i == nil || !isReadable(i, r.me) && s.software == "sharkey" {
		return fail(http.StatusBadRequest, "NO_SUCH_NOTE")
	}
	o := s.packNote(i)
	if !isReadable(i, r.me) {
		o["isHidden"], o["text"], o["cw"], o["files"] = true, nil, nil, []object{}
	}
	return ok(o)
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
		draft.To = doubles.Find(s.w.Accounts, func(a *doubles.Account) bool {
			return slices.Contains(r.VisibleUserIDs, id(a.ID))
		})
	}

	switch {
	case r.Text == "" || len([]rune(r.Text)) > 3000 || len([]rune(r.CW)) > 100:
		return fail(http.StatusBadRequest, "INVALID_PARAM")
	case r.ReplyID != "" && draft.Parent == nil:
		return fail(http.StatusBadRequest, "NO_SUCH_REPLY_TARGET")
	}

	draft.Posted = doubles.Posted{Warning: r.CW, Visibility: r.Visibility, LocalOnly: r.LocalOnly}
	for _, a := range s.w.Accounts {
		addressed := r.Visibility == "specified" && slices.Contains(r.VisibleUserIDs, id(a.ID))
		mentioned := !r.NoExtractMentions && strings.Contains(r.Text, "@"+a.Name)
		if addressed || mentioned {
			draft.Posted.Notified = append(draft.Posted.Notified, a)
		}
	}

	i := s.w.AddItem(draft)
	i.URL = noteURL(i)
	return ok(object{"createdNote": s.packNote(i)})
}

// report files a report. If the comment links to a note, that becomes the report's Item.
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
	s.w.AddReport(doubles.Report{By: r.me, About: a, Item: item, Text: r.Comment})
	return reply{}
}

// reports shows accounts as a visitor sees them, without the moderators' note.
func (s *server) reports(r request) reply {
	var visitor doubles.Account
	var all []object
	for _, report := range s.w.Reports {
		if (r.State == "resolved" && !report.Resolved) || (r.State == "unresolved" && report.Resolved) {
			continue
		}
		o := object{
			"id":           id(report.ID),
			"targetUserId": id(report.About.ID),
			"comment":      report.Text,
			"resolved":     report.Resolved,
		}
		o["createdAt"], o["targetUser"] = timestamp(report.Time), s.packUser(report.About, &visitor)
		if report.By != nil {
			o["reporterId"], o["reporter"] = id(report.By.ID), s.packUser(report.By, &visitor)
		}
		if report.Item != nil && !strings.Contains(report.Text, noteURL(report.Item)) { // as the web client writes it
			heading := "Local Note: " + noteURL(report.Item)
			if report.Item.URL != noteURL(report.Item) {
				heading = "Note: " + report.Item.URL + "\n" + heading
			}
			o["comment"] = heading + "\n-----\n" + report.Text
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
