package inspect

import (
	"net/url"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/internal/base/domain"
)

func (b *builder) tags(v *node) {
	for tag := range v.Get("tag").All() {
		if tag.Kind == jsontree.String && domain.Of(tag.Text) == "" {
			b.hashtag(tag, "") // Pleroma repeats hashtags as bare strings.
		}
		// Mastodon takes any entry of a type array.
		known := false
		if hasType(tag, "Mention") {
			b.mention(tag)
			known = true
		}
		if hasType(tag, "Hashtag") {
			b.hashtag(tag.Get("name"), tag.Get("href").First())
			known = true
		}
		if hasType(tag, "Emoji") {
			b.emoji(tag)
			known = true
		}
		if hasType(tag, "Link") {
			b.quotes = appendIDs(b.quotes, tag.Get("href")) // FEP-e232
			known = true
		}
		if !known {
			b.label(tag)
		}
	}
	// Pleroma also keeps emoji in a map from shortcode to URL.
	for emoji := range v.Get("emoji").All() {
		for _, entry := range emoji.Children {
			b.shortcode(entry.Key)
			b.image(entry.Text, RoleEmoji, "")
		}
	}
}

func (b *builder) mention(tag *node) {
	name := tag.Get("name").First()
	hrefs := appendIDs(nil, tag.Get("href"))
	if len(hrefs) == 0 {
		hrefs = []string{name} // GoToSocial looks it up.
	}
	for _, href := range hrefs {
		if !isPublic(href) {
			b.content.Mentions = append(b.content.Mentions, href)
		}
		b.accountFor(href, name)
	}
}

func (b *builder) hashtag(names *node, href string) {
	for name := range names.Leaves() {
		b.content.Hashtags = append(b.content.Hashtags, strings.TrimPrefix(name.Text, "#"))
		b.text(&b.content.Other, name, asVerbatim)
	}
	b.accountFor(href, names.First())
	// A hashtag that leads away from the author's site is no link, but is seen.
	host := domain.Of(href)
	if host != "" && !sameSite(host, b.host) {
		b.content.Other = append(b.content.Other, href)
	}
}

func (b *builder) emoji(tag *node) {
	for name := range tag.Get("name").Leaves() {
		b.shortcode(name.Text)
		if b.inspected != nil {
			b.inspected[name.Text] = true
		}
	}
	for _, icon := range appendURLs(nil, tag.Get("icon")) {
		b.image(icon, RoleEmoji, "")
	}
}

func (b *builder) shortcode(name string) {
	name = strings.Trim(name, ":")
	if name != "" {
		b.content.Emoji = append(b.content.Emoji, name)
		if b.host != "" {
			b.content.Emoji = append(b.content.Emoji, name+"@"+b.host)
		}
	}
}

// label reads a community's tag: Lemmy names it in preferredUsername, and PieFed
// in display_name.
func (b *builder) label(tag *node) {
	for _, key := range [...]string{"name", "preferredUsername", "display_name"} {
		b.text(&b.content.Tags, tag.Get(key), asVerbatim)
		b.text(&b.content.Other, tag.Get(key), asVerbatim)
	}
}

// accountFor notes the anchors that a tag stands for. An anchor seldom has the
// tag's own href: it leads to the page of the same name on the same host.
func (b *builder) accountFor(href, name string) {
	if b.tagged == nil {
		b.tagged = map[string]bool{}
	}
	b.tagged[href] = true
	if name != "" {
		b.tagged[pageKey(href, name)] = true
	}
	if b.inspected != nil {
		b.inspected[name] = true
	}
}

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

// sortLinks tells links from the anchors of mentions and hashtags.
func (b *builder) sortLinks() {
	c := &b.content
	for _, link := range b.links {
		switch {
		case link.Tag && (b.tagged[link.URL] || b.tagged[pageKey(link.URL, pageName(link.URL))]):
		case link.Tag && b.bio:
			// Mentions in a bio come without tags.
			c.Other = append(c.Other, link.URL)
		default:
			c.Links = append(c.Links, link.URL)
		}
	}
}
