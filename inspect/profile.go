package inspect

import (
	"slices"

	"fedigate/internal/base/domain"
)

// profile reads an actor, both as a Profile and as the Content of an Event.
func (r *reader) profile(v *node, types []string) (*Profile, Content) {
	p := &Profile{
		ID:    firstID(v),
		Name:  v.Get("preferredUsername").First(),
		Bot:   slices.Contains(types, "Service") || slices.Contains(types, "Application"),
		Group: hasRole(types, roleGroup),

		HasAvatar: hasAvatar(v),
	}
	b := builder{reader: r, host: domain.Of(p.ID), shown: true, bio: true}
	c := &b.content
	b.tags(v)
	b.translated(&c.Title, v, "name", "nameMap", asTitle)
	b.translated(&c.Body, v, "summary", "summaryMap", asHTML)
	b.text(&c.Body, v.Get("_misskey_summary"), asPlain)
	b.body(&c.Body, v)
	b.text(&c.Body, v.Get("description"), asEither)
	b.attachments(v)
	b.place(v)
	b.text(&c.Other, v.Get("support"), asMarkdown)
	for _, key := range [...]string{"_misskey_followedMessage", "vcard:Address", "matrixUserId"} {
		b.text(&c.Other, v.Get(key), asPlain)
	}
	b.pictures(v, RoleProfile)
	b.details(v)
	content := b.finish()

	p.DisplayName, p.Images, p.Published = content.Title, content.Images, content.Published
	p.Bio = distinct(slices.Concat(content.Body, content.Other, content.Links))
	p.Birthday = timeOf(v.Get("vcard:bday"))
	if p.Birthday.IsZero() {
		p.Birthday = timeOf(v.Get("birthday"))
	}
	var names []string
	b.text(&names, v.Get("preferredUsername"), asVerbatim)
	content.Other = distinct(append(names, content.Other...))
	return p, content
}
