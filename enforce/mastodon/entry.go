package mastodon

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"html"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

// lenientTime is a time that decodes as zero if it is malformed, which a remote server can cause.
type lenientTime struct{ time.Time }

func (m *lenientTime) UnmarshalJSON(raw []byte) error {
	if m.Time.UnmarshalJSON(raw) != nil {
		m.Time = time.Time{}
	}
	return nil
}

// status is the client API's Status. It omits the link card, which the server adds later and the
// author did not write.
type status struct {
	ID, URI, URL, Visibility string
	Content, Language        string
	Sensitive, Pinned        bool
	Warning                  string      `json:"spoiler_text"`
	Parent                   string      `json:"in_reply_to_id"`
	Created                  lenientTime `json:"created_at"`
	Edited                   lenientTime `json:"edited_at"`
	Reblog                   *struct{}
	Account                  profile
	Media                    []struct {
		URL, Description, Blurhash string
		Original                   string `json:"remote_url"`
	} `json:"media_attachments"`
	Mentions []struct{ URL string }
	Tags     []struct{ Name string }
	Emojis   []struct{ Shortcode string }
	Poll     struct{ Options []struct{ Title string } }
	Akkoma   struct {
		Parent string `json:"in_reply_to_apid"`
	}
}

// UnmarshalJSON skips members of the wrong type. Akkoma passes some on as another
// server sent them, and one such status must not stop a feed.
func (s *status) UnmarshalJSON(raw []byte) error {
	type plain status
	err := json.Unmarshal(raw, (*plain)(s))
	if _, wrongType := errors.AsType[*json.UnmarshalTypeError](err); wrongType {
		return nil
	}
	return err
}

// isOriginal is false for a boost, and for the null that Akkoma lists in place of a deleted status.
func (s status) isOriginal() bool { return s.ID != "" && s.Reblog == nil }

// isAt reports whether link is the status's id or its page. A status can claim any page, so the page
// counts only on the host of the id.
func (s status) isAt(link string) bool {
	return s.isOriginal() && (s.URI == link || s.URL == link && domain.Of(s.URI) == domain.Of(link))
}

func (s status) item() backend.Item {
	return backend.Item{ID: s.ID, URL: cmp.Or(s.URI, s.URL), Comment: s.Parent != ""}
}

func (s status) visibility() backend.Visibility {
	switch s.Visibility {
	case "public", "local":
		return backend.Public
	case "unlisted":
		return backend.Unlisted
	case "direct":
		return backend.Direct
	}
	return backend.Followers
}

func (s status) kind() inspect.Kind {
	switch {
	case s.visibility() == backend.Direct:
		return inspect.KindMessage
	case s.Parent != "":
		return inspect.KindComment
	}
	return inspect.KindPost
}

func (s status) entry(author backend.Person) backend.Entry {
	e := backend.Entry{
		Kind:       s.kind(),
		Item:       s.item(),
		Author:     author,
		Published:  s.Created.Time,
		Edited:     s.Edited.Time,
		Body:       s.Content,
		Markup:     backend.HTML,
		CW:         s.Warning,
		Language:   s.Language,
		Visibility: s.visibility(),
		Parent:     s.Akkoma.Parent,
		Sensitive:  s.Sensitive,
		Pinned:     s.Pinned,
	}

	for _, m := range s.Media {
		e.Media = append(e.Media, backend.Media{URL: cmp.Or(m.Original, m.URL), Alt: m.Description, Blurhash: m.Blurhash})
	}
	for _, option := range s.Poll.Options {
		e.Other = append(e.Other, option.Title)
	}

	for _, m := range s.Mentions {
		e.Mentions = append(e.Mentions, m.URL)
	}
	for _, tag := range s.Tags {
		e.Hashtags = append(e.Hashtags, tag.Name)
	}

	for _, emoji := range s.Emojis {
		e.Emoji = append(e.Emoji, emoji.Shortcode)
	}
	// The server returns these in any order, and a change of order must not look like an edit.
	slices.Sort(e.Mentions)
	slices.Sort(e.Hashtags)
	slices.Sort(e.Emoji)
	return e
}

func (c *client) toEntries(ctx context.Context, statuses ...status) (all []backend.Entry, err error) {
	for _, s := range statuses {
		if !s.isOriginal() {
			continue
		}
		id, err := c.actorID(ctx, s.Account, s.URI)
		if err != nil {
			return nil, err
		}
		all = append(all, s.entry(s.Account.person(id, s.Account.accountState())))
	}
	return all, nil
}

func (p profile) person(actorID string, s accountState) backend.Person {
	var bio strings.Builder
	bio.WriteString(p.Note)
	for _, field := range p.Fields {
		bio.WriteString("<p>" + html.EscapeString(field.Name) + " " + field.Value + "</p>")
	}

	name, _, _ := strings.Cut(p.Acct, "@")
	s.handle = p.Acct
	return backend.Person{
		Account:     s.account(p.ID, actorID),
		Local:       p.isLocal(),
		Name:        name,
		DisplayName: p.DisplayName,
		Bio:         bio.String(),
		Avatar:      unlessDefaultImage(p.Avatar),
		Banner:      unlessDefaultImage(p.Header),
		Bot:         p.Bot,
		Created:     p.Created.Time,
	}
}

// unlessDefaultImage returns "" for a server's default avatar or banner. GoToSocial's changes with
// each restart.
func unlessDefaultImage(picture string) string {
	for _, stock := range []string{"/original/missing.png", "/assets/default_", "/images/avi.png", "/images/banner.png"} {
		if strings.Contains(picture, stock) {
			return ""
		}
	}
	return picture
}

// member is an account as the admin API shows it.
type member struct {
	profile
	state accountState
}

func (c *client) toPerson(ctx context.Context, m member) (backend.Person, error) {
	id, err := c.actorID(ctx, m.profile, "")
	return m.person(id, m.state), err
}

// toApplicant is like person, but adds what a local account entered when it signed up.
func (c *client) toApplicant(ctx context.Context, m member) (backend.Person, error) {
	p, err := c.toPerson(ctx, m)
	if signup := m.state.signup; p.Local {
		p.Email = signup.email
		p.Answer = signup.answer
		p.IP = signup.ip
		p.Pending = signup.pending
		p.Created = cmp.Or(signup.sent, p.Created)
	}
	return p, err
}

func (c *client) signupEntries(ctx context.Context, m member) ([]backend.Entry, error) {
	if m.ID == "" || m.state.signup.erased {
		return nil, nil
	}
	p, err := c.toApplicant(ctx, m)
	return []backend.Entry{{Kind: inspect.KindSignup, Author: p, Published: p.Created, Markup: backend.HTML}}, err
}

// reportEntries returns one entry for each status that an open report cites, or one for the account if
// it cites none.
func (c *client) reportEntries(ctx context.Context, r report) (all []backend.Entry, err error) {
	if r.resolved || r.by.ID == "" || r.about.ID == "" {
		return nil, nil
	}

	e := backend.Entry{
		Kind: inspect.KindReport, Item: backend.Item{ID: r.id}, Published: r.filed,
		Body: strings.ReplaceAll(html.EscapeString(r.comment), "\n", "<br>"), Markup: backend.HTML,
	}

	e.Author, err = c.toPerson(ctx, r.by)
	if err != nil {
		return nil, err
	}

	cited, err := c.toEntries(ctx, r.statuses...)
	if err == nil && len(cited) == 0 {
		cited = []backend.Entry{{Markup: backend.HTML}}
		cited[0].Author, err = c.toPerson(ctx, r.about)
	}

	for i := range cited {
		e.Reported = &cited[i]
		all = append(all, e)
	}
	return all, err
}
