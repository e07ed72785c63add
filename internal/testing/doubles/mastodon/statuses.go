package mastodon

import (
	"cmp"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"fedigate/internal/testing/doubles"
)

func isShown(i *doubles.Item) bool { return i.Visible() && !i.Author.Banned }

func blocks(a, user *doubles.Account) bool {
	return a.BlocksBot && user != nil && user.Name == doubles.BotName
}

func isShownTo(i *doubles.Item, user *doubles.Account) bool {
	isOpen := i.To == nil && visibility(i) != "private"
	isParty := user != nil && i.To == user || i.Author == user
	return isShown(i) && !blocks(i.Author, user) && (isOpen || isParty)
}

func visibility(i *doubles.Item) string {
	if i.To != nil {
		return "direct"
	}
	return cmp.Or(i.Posted.Visibility, "public")
}

func paragraph(text string) string {
	if text == "" {
		return ""
	}
	return "<p>" + strings.ReplaceAll(html.EscapeString(text), "\n", "<br>") + "</p>"
}

// pageURL returns the address of an item's page.
func (s *server) pageURL(i *doubles.Item) string {
	switch {
	case isLocal(i.Author) && s.software == akkoma:
		return fmt.Sprintf("%s/notice/%d", origin, i.ID)
	case isLocal(i.Author) && s.software == goToSocial:
		return fmt.Sprintf("%s/@%s/statuses/%d", origin, i.Author.Name, i.ID)
	}
	return fmt.Sprintf("https://%s/@%s/%d", i.Author.Host, i.Author.Name, i.ID)
}

func (s *server) item(id string) *doubles.Item {
	return doubles.Find(s.Items, func(i *doubles.Item) bool { return i.Visible() && strconv.Itoa(i.ID) == id })
}

func (s *server) withItem(handle func(*request, *doubles.Item) answer) func(*request) answer {
	return func(r *request) answer {
		i := s.item(r.PathValue("id"))
		if i != nil && isShownTo(i, r.user) {
			return handle(r, i)
		}
		return notFound()
	}
}

func (s *server) status(i *doubles.Item) object {
	status := object{
		"id": strconv.Itoa(i.ID), "uri": i.URL, "url": s.pageURL(i), "account": s.profile(i.Author),
		"created_at": timestamp(i.Published), "edited_at": nil,
		"content": paragraph(i.Text), "spoiler_text": i.Posted.Warning, "sensitive": i.Posted.Warning != "",
		"visibility":     visibility(i),
		"in_reply_to_id": nil, "reblog": nil, "card": nil, "poll": nil, "language": nil, "media_attachments": []object{},
	}
	if i.Parent != nil {
		status["in_reply_to_id"] = strconv.Itoa(i.Parent.ID)
		if s.software == akkoma {
			status["akkoma"] = object{"in_reply_to_apid": i.Parent.URL}
		}
	}

	if !i.Edited.IsZero() {
		status["edited_at"] = timestamp(i.Edited)
	}
	if i.Link != "" {
		status["content"] = paragraph(i.Text) + fmt.Sprintf(`<p><a href="%s">%[1]s</a></p>`, html.EscapeString(i.Link))
		status["card"] = object{"url": i.Link, "type": "link"}
	}
	if i.Image != "" {
		image := object{"type": "image", "url": i.Image, "remote_url": nil}
		if !isLocal(i.Author) {
			image["url"], image["remote_url"] = fmt.Sprintf("%s/cache/%d", origin, i.ID), i.Image
		}
		status["media_attachments"] = []object{image}
	}

	mentioned := []object{}
	for _, a := range i.Posted.Notified {
		mentioned = append(mentioned, object{"id": strconv.Itoa(a.ID), "acct": handle(a), "url": s.profile(a)["url"]})
	}

	status["mentions"] = mentioned
	return status
}

func (s *server) statuses(r *request, a *doubles.Account) answer {
	own := filter(s.Items, func(i *doubles.Item) bool { return i.Author == a && isShownTo(i, r.user) })
	return page(s, r, own, itemID, 20, 40, s.status)
}

func (s *server) deleteStatus(r *request, i *doubles.Item) answer {
	switch {
	case i.Author == r.user:
		i.Deleted = true
		return ok(s.status(i))
	case s.software == goToSocial:
		return forbidden()
	}
	return notFound()
}

var (
	mentions = regexp.MustCompile(`(?:^|[^=/\w])@([\w.-]*\w(?:@[\w.-]*\w)?)`)
	links    = regexp.MustCompile(`https?://\S+`)
)

// mentioned returns the accounts that a text names, and fetches those that are new.
func (s *server) mentioned(text string) (all []*doubles.Account) {
	for _, match := range mentions.FindAllStringSubmatch(text, -1) {
		a := s.byHandle(match[1], true)
		if a != nil && !a.Banned {
			all = append(all, a)
		}
	}
	return all
}

func (s *server) tooLong(text string) bool {
	if s.software != mastodon {
		return utf8.RuneCountInString(text) > 5000
	}
	return utf8.RuneCountInString(links.ReplaceAllString(text, "a link counts 23 always")) > 500
}

// postStatus addresses a direct status to the last account that it reaches, so that an unwanted
// mention shows in the World.
func (s *server) postStatus(r *request) answer {
	body, key := r.body, r.Header.Get("Idempotency-Key")
	slot := r.user.Name + " " + key
	if earlier := s.posted[slot]; earlier != nil && key != "" && s.software != goToSocial {
		return ok(s.status(earlier))
	}

	parent, to := s.item(body.Parent), s.mentioned(body.Status)
	if s.software == akkoma && body.To != nil {
		to = filter(s.Accounts, func(a *doubles.Account) bool { return a.Stored && slices.Contains(body.To, handle(a)) })
	}

	unexpected := slices.ContainsFunc(ids(to), func(id string) bool { return !slices.Contains(body.AllowedMentions, id) })
	switch {
	case body.Parent != "" && (parent == nil || !isShownTo(parent, r.user)):
		return notFound()
	case body.Status == "" || s.tooLong(body.Warning+body.Status):
		return invalid("Validation failed: Text is blank or over the character limit")
	case s.software == mastodon && body.AllowedMentions != nil && unexpected:
		return invalid("Post would be sent to unexpected accounts")
	case s.software == akkoma && parent != nil && parent.To != nil && body.Visibility != "direct":
		return invalid("The message visibility must be direct")
	}

	i := s.AddItem(doubles.Item{Author: r.user, Parent: parent, Text: body.Status, Stored: true})
	i.URL = fmt.Sprintf("%s/statuses/%d", r.user.URL, i.ID)
	i.Posted = doubles.Posted{
		Warning: body.Warning, Visibility: body.Visibility, Notified: to,
		LocalOnly: s.software == goToSocial && body.LocalOnly || s.software == akkoma && body.Visibility == "local",
	}
	if body.Visibility == "direct" {
		to = append([]*doubles.Account{r.user}, to...)
		i.To = to[len(to)-1]
	}

	s.posted[slot] = i
	return ok(s.status(i))
}

func (s *server) postReport(r *request) answer {
	report := &doubles.Report{By: r.user, About: s.account(r.body.AccountID), Text: r.body.Comment}
	missing := notFound()
	if s.software != mastodon {
		missing = fail(http.StatusBadRequest, "Account not found")
	}
	if report.About == nil || report.About.Banned && s.software == mastodon {
		return missing
	}
	if utf8.RuneCountInString(report.Text) > 1000 {
		return invalid("Validation failed: Comment is too long (maximum is 1000 characters)")
	}

	for _, id := range r.body.StatusIDs {
		report.Item = doubles.Find(s.Items, func(i *doubles.Item) bool {
			return strconv.Itoa(i.ID) == id && i.Author == report.About
		})
		if report.Item == nil || s.software == mastodon && report.Item.Visible() && !isShownTo(report.Item, r.user) {
			return missing
		}
	}
	if r.body.Forward {
		s.Faults = append(s.Faults, "a report was forwarded to "+report.About.Host)
	}
	if s.software == akkoma {
		s.mentioned(report.Text)
	}

	report.ID, report.Time = s.NextID(), s.Now()
	s.Reports = append(s.Reports, report)
	return ok(object{"id": strconv.Itoa(report.ID), "action_taken": false})
}

func (s *server) report(id string) *doubles.Report {
	return doubles.Find(s.Reports, func(r *doubles.Report) bool { return strconv.Itoa(r.ID) == id })
}

func (s *server) withReport(handle func(*request, *doubles.Report) answer) func(*request) answer {
	return func(r *request) answer {
		if report := s.report(r.PathValue("id")); report != nil {
			return handle(r, report)
		}
		return notFound()
	}
}

func (s *server) cited(r *doubles.Report) []object {
	if r.Item == nil {
		return []object{}
	}
	return []object{s.status(r.Item)}
}
