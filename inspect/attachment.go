package inspect

import (
	"slices"
	"strings"

	"fedigate/inspect/internal/jsontree"
	"fedigate/inspect/internal/markup"
	"fedigate/internal/base/domain"
)

// addAttachments adds the media, links and profile fields that are attached to v.
func (b *contentBuilder) addAttachments(v *node) {
	c := &b.content
	for a := range v.Get("attachment").All() {
		urls := appendURLs(nil, a)
		isLink := hasType(a, "Link") || strings.HasPrefix(a.Get("mediaType").First(), "text/html")
		role := RoleMedia
		if isLink {
			role = RoleLink
		}
		if c.URL == "" && len(urls) > 0 {
			c.URL = urls[0]
		}
		for _, url := range urls {
			b.addImage(url, role, a.Get("blurhash").First())
		}

		// Mastodon makes a link card of an href, whatever the type.
		links := appendURLs(nil, a.Get("href"))
		if isLink || b.inGroup && isFile(a) {
			links = urls
		}
		for _, url := range links {
			b.links = append(b.links, markup.Link{URL: url})
		}

		// An attachment without a URL is a profile field.
		label := &c.Alt
		if len(urls) == 0 || b.isProfile {
			label = &c.Other
		}
		b.addTranslated(label, a, "name", "nameMap", asPlain)
		b.addTranslated(label, a, "summary", "summaryMap", asHTMLOrVerbatim)
		b.addTranslated(label, a, "content", "contentMap", asHTML)
		b.addText(&c.Other, a.Get("value"), asHTML)
		b.addPictures(a, RoleMedia)
		c.Sensitive = c.Sensitive || a.Get("sensitive").First() == "true"
	}
}

// isFile reports whether an attachment is a Document that Lemmy shows as a link, and does not embed.
func isFile(a *node) bool {
	family, _, _ := strings.Cut(a.Get("mediaType").First(), "/")
	return hasType(a, "Document") && family != "image" && family != "video" && family != "audio"
}

// addPictures reads an object's icon and image: thumbnails, or an avatar and a banner.
func (b *contentBuilder) addPictures(v *node, role ImageRole) {
	for _, key := range [...]string{"icon", "image"} {
		for picture := range v.Get(key).All() {
			for _, url := range appendURLs(nil, picture) {
				b.addImage(url, role, picture.Get("blurhash").First())
			}
			b.addTranslated(&b.content.Alt, picture, "name", "nameMap", asPlain)
			b.addTranslated(&b.content.Alt, picture, "summary", "summaryMap", asPlain)
		}
	}
}

// addOwnURL adds a post's url where that is more than the post's own page. It may be the file of an
// Image, or the target of a link post on lotide, which Mastodon shows as a link.
func (b *contentBuilder) addOwnURL(v *node, types []string) {
	if slices.Contains(types, "Image") || slices.Contains(types, "Document") {
		for _, url := range appendURLs(nil, v.Get("url")) {
			b.addImage(url, RoleMedia, v.Get("blurhash").First())
		}
	}
	if len(types) == 1 && (types[0] == "Note" || types[0] == "Question") {
		return
	}

	for link := range v.Get("url").All() {
		mediaType := link.Get("mediaType").First()
		if link.Kind == jsontree.Object && mediaType != "" && mediaType != "text/html" {
			continue
		}
		for _, url := range appendURLs(nil, link) {
			host := domain.Of(url)
			if host != "" && !sameSite(host, b.host) {
				b.links = append(b.links, markup.Link{URL: url})
				b.addImage(url, RoleLink, "")
			}
		}
	}
}

func sameSite(a, b string) bool { return a == b || domain.Registrable(a) == domain.Registrable(b) }
