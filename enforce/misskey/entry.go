package misskey

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"
	"sync"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// shortcode finds custom emoji, which the API lists only for remote notes.
var shortcode = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\B:(\w[\w+-]*):\B`) })

func (s *server) toPerson(u user) backend.Person {
	p := backend.Person{
		Account: s.toAccount(u), Local: u.Host == "", Name: u.Username, DisplayName: u.Name,
		Bio: u.Description, Banner: u.BannerURL, Bot: u.IsBot,
	}

	for _, field := range u.Fields {
		p.Bio = strings.TrimSpace(p.Bio + "\n" + field.Name + ": " + field.Value)
	}
	if !strings.HasPrefix(u.AvatarURL, s.localURL("identicon", "")) { // an identicon is the default avatar
		p.Avatar = u.AvatarURL
	}

	// For a remote account, createdAt is only when this server first saw it.
	if p.Local {
		p.Created = u.CreatedAt
	}
	return p
}

// usersOf returns the authors of notes and the users that they mention, by id. A note contains only a
// summary of its author, without the ActivityPub id.
func (s *server) usersOf(ctx context.Context, notes []note) (map[string]user, error) {
	var ids []string
	for _, n := range notes {
		ids = append(append(ids, n.UserID), n.Mentions...)
	}

	slices.Sort(ids)
	byID := map[string]user{}
	for some := range slices.Chunk(slices.Compact(ids), pageSize) {
		var found []user
		if err := s.call(ctx, "users/show", params{UserIDs: some}, &found); err != nil {
			return nil, err
		}
		for _, u := range found {
			byID[u.ID] = u
		}
	}
	return byID, nil
}

// isReadable reports whether a note has content of its own that the gate's account may see.
func (n note) isReadable() bool {
	boost := n.RenoteID != "" && n.Text == "" && n.CW == "" && n.ReplyID == "" && len(n.Files) == 0 && n.Poll == nil
	return !boost && !n.IsHidden && n.DeletedAt == ""
}

// readableEntries returns the entries of the readable notes in a page, in the same order.
func (s *server) readableEntries(ctx context.Context, page []note) ([]backend.Entry, error) {
	return s.toEntries(ctx, slices.DeleteFunc(slices.Clone(page), func(n note) bool { return !n.isReadable() }))
}

// toEntries converts notes to entries. It leaves out a note whose author has just been deleted.
func (s *server) toEntries(ctx context.Context, notes []note) ([]backend.Entry, error) {
	users, err := s.usersOf(ctx, notes)
	var entries []backend.Entry
	for _, n := range notes {
		if _, ok := users[n.UserID]; ok {
			entries = append(entries, s.toEntry(n, users))
		}
	}
	return entries, err
}

func (s *server) toEntry(n note, users map[string]user) backend.Entry {
	author := users[n.UserID]
	visibilities := map[string]backend.Visibility{
		"public":    backend.Public,
		"home":      backend.Unlisted,
		"followers": backend.Followers,
	}

	e := backend.Entry{
		Kind:       n.kind(),
		Item:       s.toItem(n),
		Author:     s.toPerson(author),
		Published:  n.CreatedAt,
		Edited:     n.UpdatedAt,
		Body:       n.Text,
		Markup:     backend.MFM,
		CW:         n.CW,
		Hashtags:   n.Tags,
		Sensitive:  n.CW != "",
		Pinned:     slices.Contains(author.PinnedNoteIDs, n.ID),
		Visibility: cmp.Or(visibilities[n.Visibility], backend.Direct),
	}

	if n.Reply != nil {
		e.Parent = s.toItem(*n.Reply).URL
	}
	for _, file := range n.Files {
		e.Media = append(e.Media, backend.Media{URL: file.URL, Alt: file.Comment, Blurhash: file.Blurhash})
		e.Sensitive = e.Sensitive || file.IsSensitive
	}
	if n.Poll != nil {
		for _, choice := range n.Poll.Choices {
			e.Other = append(e.Other, choice.Text)
		}
	}

	for _, id := range n.Mentions {
		if u, ok := users[id]; ok {
			e.Mentions = append(e.Mentions, s.toAccount(u).URL)
		}
	}

	for _, found := range shortcode().FindAllStringSubmatch(n.CW+"\n"+n.Text, -1) {
		if !slices.Contains(e.Emoji, found[1]) {
			e.Emoji = append(e.Emoji, found[1])
		}
	}
	return e
}

func (n note) kind() inspect.Kind {
	switch {
	case n.Visibility == "specified":
		return inspect.KindMessage
	case n.ReplyID != "":
		return inspect.KindComment
	}
	return inspect.KindPost
}
