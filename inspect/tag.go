package inspect

import (
	"net/url"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

// addTags adds the mentions, hashtags, emoji, quotes and community tags of v.
func (b *contentBuilder) addTags(v *node) {
	for tag := range v.Get("tag").All() {
		if tag.Kind == jsontree.String && domain.Of(tag.Text) == "" {
			b.addHashtag(tag, "") // Pleroma repeats hashtags as bare strings.
		}
		// Mastodon takes any entry of a type array.
		known := false
		if hasType(tag, "Mention") {
			b.addMention(tag)
			known = true
		}
		if hasType(tag, "Hashtag") {
			b.addHashtag(tag.Get("name"), tag.Get("href").First())
			known = true
		}
		if hasType(tag, "Emoji") {
			b.addEmoji(tag)
			known = true
		}
		if hasType(tag, "Link") {
			b.quotes = appendIDs(b.quotes, tag.Get("href")) // FEP-e232
			known = true
		}
		if !known {
			b.addCommunityTag(tag)
		}
	}
	// Pleroma also keeps emoji in a map from shortcode to URL.
	for emoji := range v.Get("emoji").All() {
		for _, entry := range emoji.Children {
			b.addShortcode(entry.Key)
			b.addImage(entry.Text, RoleEmoji, "")
		}
	}
}

func (b *contentBuilder) addMention(tag *node) {
	name := tag.Get("name").First()
	hrefs := appendIDs(nil, tag.Get("href"))
	if len(hrefs) == 0 {
		hrefs = []string{name} // GoToSocial looks it up.
	}
	for _, href := range hrefs {
		if !isPublic(href) {
			b.content.Mentions = append(b.content.Mentions, href)
		}
		b.noteTagLink(href, name)
	}
}

func (b *contentBuilder) addHashtag(names *node, href string) {
	for name := range names.Leaves() {
		b.content.Hashtags = append(b.content.Hashtags, strings.TrimPrefix(name.Text, "#"))
		b.addText(&b.content.Other, name, asVerbatim)
	}
	b.noteTagLink(href, names.First())
	// If a hashtag leads away from the author's site, its URL counts as text, but not as a link.
	host := domain.Of(href)
	if host != "" && !sameSite(host, b.host) {
		b.content.Other = append(b.content.Other, href)
	}
}

func (b *contentBuilder) addEmoji(tag *node) {
	for name := range tag.Get("name").Leaves() {
		b.addShortcode(name.Text)
		if b.inspected != nil {
			b.inspected[name.Text] = true
		}
	}
	for _, icon := range appendURLs(nil, tag.Get("icon")) {
		b.addImage(icon, RoleEmoji, "")
	}
}

func (b *contentBuilder) addShortcode(name string) {
	name = strings.Trim(name, ":")
	if name != "" {
		b.content.Emoji = append(b.content.Emoji, name)
		if b.host != "" {
			b.content.Emoji = append(b.content.Emoji, name+"@"+b.host)
		}
	}
}

// addCommunityTag reads a community's tag: Lemmy names it in preferredUsername, and PieFed
// in display_name.
func (b *contentBuilder) addCommunityTag(tag *node) {
	for _, key := range [...]string{"name", "preferredUsername", "display_name"} {
		b.addText(&b.content.Tags, tag.Get(key), asVerbatim)
		b.addText(&b.content.Other, tag.Get(key), asVerbatim)
	}
}

// noteTagLink remembers a mention or a hashtag, so that its anchor in the text is not counted as a
// link. The anchor seldom has the tag's own href: it leads to a page of the same name on the same
// host.
func (b *contentBuilder) noteTagLink(href, name string) {
	if b.tagLinks == nil {
		b.tagLinks = map[string]bool{}
	}
	b.tagLinks[href] = true
	if name != "" {
		b.tagLinks[pageKey(href, name)] = true
	}
	if b.inspected != nil {
		b.inspected[name] = true
	}
}

// pageKey identifies the page of an account or a hashtag by its host and its bare name.
func pageKey(link, name string) string {
	name, _, _ = strings.Cut(strings.TrimLeft(name, "@#!"), "@")
	return domain.Of(link) + " " + strings.ToLower(name)
}

// pageName returns the last part of a link's path.
func pageName(link string) string {
	path := pathOf(link)
	name := path[strings.LastIndexByte(path, '/')+1:]
	if decoded, err := url.PathUnescape(name); err == nil {
		return decoded
	}
	return name
}

// classifyLinks fills Content.Links, and leaves out the anchors of mentions and hashtags.
func (b *contentBuilder) classifyLinks() {
	c := &b.content
	for _, link := range b.links {
		switch {
		case link.Tag && (b.tagLinks[link.URL] ||
			b.tagLinks[pageKey(link.URL, pageName(link.URL))]): // it is already a mention or a hashtag
		case link.Tag && b.isProfile:
			// Mentions in a bio come without tags.
			c.Other = append(c.Other, link.URL)
		default:
			c.Links = append(c.Links, link.URL)
		}
	}
}
