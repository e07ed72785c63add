package lemmy

import (
	"cmp"
	"context"
	"html"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

var (
	mentionPattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?:^|[^\w/])@([\w.]+)@([a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+)`)
	})
	proxyPattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`https://[^/\s]+/api/(?:v3/image_proxy|v4/image/proxy)\?url=[^\s()"<>]+`)
	})
)

// unproxied restores the addresses that the server has replaced with those of its image proxy. The
// server replaces a post's link a moment after the post is made, which would look like an edit.
func (s *server) unproxied(text string) string {
	return proxyPattern().ReplaceAllStringFunc(text, func(link string) string {
		u, err := url.Parse(link)
		if err == nil && s.isLocal(link) {
			return cmp.Or(u.Query().Get("url"), link)
		}
		return link
	})
}

// plainText decodes a text that is not Markdown. Lemmy 0.18 stores such texts with HTML escaped.
func (s *server) plainText(text string) string {
	if s.dialect == v018 {
		return html.UnescapeString(text)
	}
	return text
}

func (s *server) toPerson(a actor) backend.Person {
	if a.ID == 0 {
		return backend.Person{}
	}
	return backend.Person{
		Account:     backend.Account{ID: a.ID.String(), Handle: a.handle(), URL: a.url()},
		Local:       a.Local,
		Name:        cmp.Or(a.Name, a.UserName),
		DisplayName: s.plainText(cmp.Or(a.DisplayName, a.Title)),
		Bio:         withFields(s.unproxied(cmp.Or(a.Bio, a.About)), a.Fields),
		Avatar:      s.unproxied(cmp.Or(a.Avatar, a.Icon)),
		Banner:      s.unproxied(a.Banner),
		Bot:         a.Bot || a.BotAccount,
		Created:     a.published(),
	}
}

// toEntries converts views to entries. It leaves out items that their authors have deleted.
func (s *server) toEntries(ctx context.Context, views []view) (entries []backend.Entry, err error) {
	if s.dialect == piefed {
		if err := s.addProfiles(ctx, views); err != nil {
			return nil, err
		}
	}

	for _, v := range views {
		if v.id() == 0 || v.deleted() {
			continue
		}
		e := s.toEntry(v)
		e.Language, err = s.language(ctx, v.item().LanguageID)
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// toEntry converts one view. It ignores what the server adds later, such as a thumbnail or a link's
// type, because that would look like an edit.
func (s *server) toEntry(v view) backend.Entry {
	c := v.item()
	if c.ID == 0 {
		return s.communityEntry(v.Community)
	}

	e := backend.Entry{
		Kind:          inspect.KindPost,
		Item:          v.asItem(),
		Author:        s.toPerson(v.Creator),
		Community:     v.Community.url(),
		Published:     v.published(),
		Edited:        cmp.Or(c.Updated, c.UpdatedAt, c.EditedAt).time(),
		Title:         s.plainText(cmp.Or(c.Name, c.Title)),
		Body:          s.unproxied(cmp.Or(c.Content, c.Body)),
		Markup:        backend.Markdown,
		Link:          s.unproxied(c.URL),
		Sensitive:     c.NSFW,
		Locked:        c.Locked,
		Pinned:        c.pinned() || c.pinnedOnSite(),
		Removed:       c.Removed,
		Distinguished: c.Distinguished,
	}

	e.Visibility, _ = communityVisibility(v.Community)
	e.Mentions = mentions(e.Body)
	// Older releases store a placeholder, and set the real id a moment later.
	if c.Local && strings.Contains(c.APID, "://changeme") {
		e.Item.URL = "https://" + s.opts.Domain + "/" + kindOf(e.Item) + "/" + e.Item.ID
	}
	if e.Item.Comment {
		e.Kind = inspect.KindComment
		if c.Path == "0."+e.Item.ID {
			e.Parent = v.Post.APID
		}
		return e
	}

	for _, t := range slices.Concat(v.Tags, v.Flair) {
		e.Tags = append(e.Tags, cmp.Or(t.DisplayName, t.Name, t.FlairTitle))
	}
	e.Hashtags = strings.FieldsFunc(c.Hashtags, func(r rune) bool { return r == ',' || r == ' ' })
	if e.Link != "" && (c.PostType == "Image" || isImageLink(e.Link)) {
		e.Media = []backend.Media{{URL: e.Link, Alt: c.Alt}}
	} else if c.Alt != "" && s.dialect != piefed { // PieFed adds the alt text later, with the thumbnail
		e.Other = []string{c.Alt}
	}

	e.Other = append(e.Other, c.visibleTexts()...)
	return e
}

func (s *server) communityEntry(c actor) backend.Entry {
	author := s.toPerson(c)
	author.ID = "" // a community's id would be mistaken for a person's
	e := backend.Entry{
		Kind:      inspect.KindCommunity,
		Item:      view{Community: c}.asItem(),
		Author:    author,
		Published: c.published(),
		Community: c.url(),
		Sensitive: c.NSFW,
		Removed:   c.Removed,
		Title:     s.plainText(c.Title),
		Body:      s.unproxied(cmp.Or(c.Description, c.Sidebar)),
		Markup:    backend.Markdown,
	}

	e.Visibility, _ = communityVisibility(c)
	if c.Summary != "" {
		e.Other = []string{c.Summary}
	}
	return e
}

func isImageLink(link string) bool {
	u, err := url.Parse(link)
	extensions := []string{".avif", ".bmp", ".gif", ".jpeg", ".jpg", ".jxl", ".png", ".webp"}
	return err == nil && slices.Contains(extensions, strings.ToLower(path.Ext(u.Path)))
}

// mentions finds the handles in a text in the same way as the server, because the API does not list
// them.
func mentions(text string) (profiles []string) {
	for _, m := range mentionPattern().FindAllStringSubmatch(text, -1) {
		if host := domain.Normal(m[2]); host != "" {
			profiles = append(profiles, "https://"+host+"/u/"+m[1])
		}
	}
	slices.Sort(profiles)
	return slices.Compact(profiles)
}

// language returns the code of the language with id n. The server's list of languages is read once.
func (s *server) language(ctx context.Context, n id) (string, error) {
	if n == 0 {
		return "", nil
	}
	if s.languages.Load() == nil {
		type languages struct {
			Languages []struct {
				ID   id     `json:"id"`
				Code string `json:"code"`
			} `json:"all_languages"`
		}
		var site struct {
			languages
			OnPiefed languages `json:"site"`
		}
		err := s.call(ctx, request{path: "/site", into: &site})
		if ignoreMissing(err) != nil {
			return "", err
		}
		codes := map[id]string{}
		for _, l := range slices.Concat(site.Languages, site.OnPiefed.Languages) {
			if l.Code != "und" {
				codes[l.ID] = l.Code
			}
		}
		s.languages.Store(&codes)
	}
	return (*s.languages.Load())[n], nil
}

// reportEntries converts reports to entries. It leaves out resolved reports, and reports on deleted
// items.
func (s *server) reportEntries(ctx context.Context, kind string, rows []reportView) (entries []backend.Entry, err error) {
	for _, row := range rows {
		r, v := row.report(), row.view
		v.Creator = cmp.Or(row.PostCreator, row.CommentCreator)
		var about []backend.Entry
		if m := row.Message; kind == messageKind && !m.Deleted {
			// A message gets no Item.ID, because every step would mistake that for a post's id.
			about = []backend.Entry{{
				Kind:       inspect.KindMessage,
				Item:       backend.Item{URL: m.APID},
				Author:     s.toPerson(row.MessageCreator),
				Published:  cmp.Or(m.Published, m.PublishedAt).time(),
				Body:       s.unproxied(m.Content),
				Markup:     backend.Markdown,
				Visibility: backend.Direct,
			}}
		} else {
			about, err = s.toEntries(ctx, []view{v})
			if err != nil {
				return nil, err
			}
		}
		if !r.Resolved && len(about) > 0 {
			entries = append(entries, backend.Entry{
				Kind:      inspect.KindReport,
				Item:      backend.Item{ID: kind + "-" + r.ID.String()},
				Author:    s.toPerson(row.Creator),
				Published: cmp.Or(r.Published, r.PublishedAt).time(),
				Body:      s.plainText(r.Reason),
				Community: about[0].Community,
				Reported:  &about[0],
			})
		}
	}
	return entries, nil
}
