package inspect

import (
	"slices"

	"fedigate/internal/base/domain"
)

// readProfile reads an actor, both as a Profile and as the Content of an Event.
func (r *reader) readProfile(v *node, types []string) (*Profile, Content) {
	p := &Profile{
		ID:    firstID(v),
		Name:  v.Get("preferredUsername").First(),
		Bot:   slices.Contains(types, "Service") || slices.Contains(types, "Application"),
		Group: hasRole(types, roleGroup),

		HasAvatar: hasAvatar(v),
	}

	b := contentBuilder{reader: r, host: domain.Of(p.ID), isShown: true, isProfile: true}
	c := &b.content
	b.addTags(v)
	b.addTranslated(&c.Title, v, "name", "nameMap", asTitle)
	b.addTranslated(&c.Body, v, "summary", "summaryMap", asHTML)
	b.addText(&c.Body, v.Get("_misskey_summary"), asPlain)
	b.addBody(&c.Body, v)
	b.addText(&c.Body, v.Get("description"), asHTMLOrVerbatim)
	b.addAttachments(v)
	b.addPlace(v)
	b.addText(&c.Other, v.Get("support"), asMarkdown)
	for _, key := range [...]string{"_misskey_followedMessage", "vcard:Address", "matrixUserId"} {
		b.addText(&c.Other, v.Get(key), asPlain)
	}
	b.addPictures(v, RoleProfile)
	b.addMetadata(v)
	content := b.finish()

	p.DisplayName = content.Title
	p.Images = content.Images
	p.Published = content.Published
	p.Bio = distinct(slices.Concat(content.Body, content.Other, content.Links))
	p.Birthday = timeOf(v.Get("vcard:bday"))
	if p.Birthday.IsZero() {
		p.Birthday = timeOf(v.Get("birthday"))
	}

	var names []string
	b.addText(&names, v.Get("preferredUsername"), asVerbatim)
	content.Other = distinct(append(names, content.Other...))
	return p, content
}
