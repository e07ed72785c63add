package inspect

import (
	"slices"
	"strings"
	"time"

	"fedigate/inspect/internal/jsontree"
	"fedigate/inspect/internal/markup"
	"fedigate/internal/base/domain"
)

// format says how servers render a field.
type format uint8

const (
	asPlain format = iota
	asVerbatim
	asHTML
	asHTMLOrVerbatim
	asMarkdown
	asTitle
)

// source is the text of a field, and how to render it.
type source struct {
	text   string
	format format
}

// render returns what a source shows. Each source is rendered only once in a document.
func (r *reader) render(s source) markup.Text {
	text, ok := r.rendered[s]
	if ok {
		return text
	}
	if len(r.rendered) == maxTexts {
		r.fail("the document holds more than %d texts", maxTexts)
		return text
	}
	switch s.format {
	case asPlain:
		text = markup.Plain(s.text)
	case asVerbatim:
		text = markup.Verbatim(s.text)
	case asHTML:
		text = markup.HTML(s.text)
	case asHTMLOrVerbatim:
		text = markup.Either(s.text)
	case asMarkdown, asTitle:
		text = r.renderMarkdown(s)
	}
	r.rendered[s] = text
	return text
}

func (r *reader) renderMarkdown(s source) markup.Text {
	r.markdownBytes += len(s.text)
	switch {
	case r.markdownBytes > maxExactMarkdown:
		return markup.Rough(s.text)
	case s.format == asTitle:
		return markup.Title(s.text)
	}
	return markup.Markdown(s.text)
}

// contentBuilder gathers the Content of one item.
type contentBuilder struct {
	*reader
	content Content
	// host is the author's.
	host string
	// isShown is set for a post or a profile, and isProfile for a profile alone.
	isShown, isProfile bool
	// inGroup is set for a post or a comment in a community.
	inGroup bool
	links   []markup.Link
	// tagLinks holds the URLs and pageKeys of the item's mentions and hashtags.
	tagLinks map[string]bool
	quotes   []string
}

// addText adds every string in a field to list. The links and images in those strings go to the
// Content.
func (b *contentBuilder) addText(list *[]string, field *node, f format) {
	for leaf := range field.Leaves() {
		if leaf.Kind != jsontree.Bool && leaf.Text != "" {
			b.addSource(list, source{leaf.Text, f})
		}
	}
}

func (b *contentBuilder) addSource(list *[]string, s source) {
	if b.isShown && b.inspected != nil {
		b.inspected[s.text] = true
	}
	text := b.render(s)
	*list = append(*list, text.Renditions...)
	b.content.Alt = append(b.content.Alt, text.Alts...)
	b.links = append(b.links, text.Links...)
	for _, url := range text.Images {
		b.addImage(url, RoleMedia, "")
	}
}

// addTranslated adds a field and its Map form, whose keys are languages.
func (b *contentBuilder) addTranslated(list *[]string, v *node, key, mapKey string, f format) {
	b.addText(list, v.Get(key), f)
	for languages := range v.Get(mapKey).All() {
		b.addText(list, languages, f)
		for _, language := range languages.Children {
			b.content.Languages = append(b.content.Languages, language.Key)
		}
	}
}

// addBody adds the main text in every form that some server prefers.
func (b *contentBuilder) addBody(list *[]string, v *node) {
	b.addTranslated(list, v, "content", "contentMap", asHTML)
	for mediaType := range v.Get("mediaType").All() {
		f := formatOf(mediaType.Text)
		if f == asMarkdown || f == asPlain {
			b.addTranslated(list, v, "content", "contentMap", f)
			break
		}
	}
	b.addText(list, v.Get("_misskey_content"), asPlain)

	for source := range v.Get("source").All() {
		if source.Kind != jsontree.Object {
			b.addText(list, source, asHTML) // Pleroma gives the bare text.
			continue
		}
		formats := []format{formatOf(source.Get("mediaType").First())}
		if !source.Get("mediaType").Is(jsontree.String) {
			formats = []format{asMarkdown, asPlain}
		}
		for _, f := range formats {
			b.addTranslated(list, source, "content", "contentMap", f)
		}
	}
}

func formatOf(mediaType string) format {
	name, _, _ := strings.Cut(mediaType, ";")
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "text/markdown":
		return asMarkdown
	case "text/plain", "text/x.misskeymarkdown":
		return asPlain
	case "text/html":
		return asHTML
	}
	return asVerbatim
}

// addPost adds all that a post shows. A forum shows the address of the first attachment as a link.
func (b *contentBuilder) addPost(v *node, types []string, inForum bool) {
	c := &b.content
	b.addTags(v)
	b.addPostText(v, types, &c.Title, &c.Body, &c.CW)
	b.addAttachments(v)
	urls := appendURLs(nil, v.Get("attachment"))
	if inForum && len(urls) > 0 && !slices.Contains(b.links, markup.Link{URL: urls[0]}) {
		c.Other = append(c.Other, urls[0])
	}

	b.addPictures(v, RoleMedia)
	b.addOwnURL(v, types)
	b.addPlace(v)
	b.addText(&c.Other, v.Get("support"), asMarkdown) // PeerTube

	// Akkoma takes a post's edit history on trust.
	for _, old := range collectionItems(v.Get("formerRepresentations")) {
		b.addPostText(old, types, &c.Other, &c.Other, &c.Other)
		b.addAttachments(old)
	}

	// A microblog may show an article's preview in its place (FEP-b2b8).
	for preview := range v.Get("preview").All() {
		b.addTags(preview)
		b.addPostText(preview, nil, &c.Other, &c.Body, &c.CW)
		b.addAttachments(preview)
	}

	for _, key := range quoteKeys() {
		b.quotes = appendIDs(b.quotes, v.Get(key))
	}
	b.addMetadata(v)
	c.Locked = v.Get("commentsEnabled").First() == "false"
	c.Pinned = v.Get("stickied").First() == "true"
}

// addPostText adds a post's name, content and summary to the three lists, and its poll options to
// Other.
func (b *contentBuilder) addPostText(v *node, types []string, title, body, warning *[]string) {
	b.addTranslated(title, v, "name", "nameMap", asTitle)
	b.addBody(body, v)
	// Mastodon shows a Note's summary as written, and any other as HTML.
	summary := asHTML
	if slices.Contains(types, "Note") || slices.Contains(types, "Question") {
		summary = asHTMLOrVerbatim
	}
	b.addTranslated(warning, v, "summary", "summaryMap", summary)
	for _, key := range [...]string{"oneOf", "anyOf"} {
		for option := range v.Get(key).All() {
			b.addTranslated(&b.content.Other, option, "name", "nameMap", asHTMLOrVerbatim)
			b.addTranslated(&b.content.Other, option, "content", "contentMap", asHTMLOrVerbatim)
		}
	}
}

// addActivityExtras reads what a Create or an Update adds to its object.
func (b *contentBuilder) addActivityExtras(activity *node) {
	b.addTags(activity)
	b.addTranslated(&b.content.Other, activity, "summary", "summaryMap", asHTMLOrVerbatim)
	b.addTranslated(&b.content.Other, activity, "content", "contentMap", asHTMLOrVerbatim)
}

// addActivityText reads the text of an activity: a reason, a report or a reaction.
func (b *contentBuilder) addActivityText(v *node) {
	c := &b.content
	b.addTags(v)
	b.addTranslated(&c.Body, v, "summary", "summaryMap", asTitle)
	b.addTranslated(&c.Body, v, "content", "contentMap", asHTMLOrVerbatim)
	b.addTranslated(&c.Body, v, "name", "nameMap", asPlain)
	b.addText(&c.Body, v.Get("_misskey_reaction"), asPlain)
	b.addBody(&c.Body, v)
	for _, key := range [...]string{"title", "artist", "album", "participationMessage"} {
		b.addText(&c.Other, v.Get(key), asHTMLOrVerbatim)
	}
	b.addAttachments(v)
	b.addMetadata(v)
}

// addPlace reads where an event is held, and PieFed's links to join it.
func (b *contentBuilder) addPlace(v *node) {
	for _, key := range [...]string{"onlineLink", "externalParticipationUrl", "buyTicketsLink"} {
		b.addText(&b.content.Other, v.Get(key), asPlain)
	}
	for place := range v.Get("location").All() {
		if place.Kind == jsontree.String {
			b.addText(&b.content.Other, place, asPlain)
		}
		b.addTranslated(&b.content.Other, place, "name", "nameMap", asPlain)
		for address := range place.Get("address").All() {
			if address.Kind == jsontree.String {
				b.addText(&b.content.Other, address, asPlain)
			}
			for i := range address.Children {
				if part := &address.Children[i]; part.Key != "type" && part.Key != "id" {
					b.addText(&b.content.Other, part, asPlain)
				}
			}
		}
	}
}

// addMetadata adds the languages, the sensitive flag and the time of publication.
func (b *contentBuilder) addMetadata(v *node) {
	c := &b.content
	for language := range v.Get("language").All() {
		c.Languages = append(c.Languages, language.Text, language.Get("identifier").First())
	}
	if language := v.Get("inLanguage").First(); language != "" {
		c.Languages = append(c.Languages, language)
	}
	c.Sensitive = c.Sensitive || v.Get("sensitive").First() == "true"
	if c.Published.IsZero() {
		c.Published = timeOf(v.Get("published"))
	}
}

// timeOf reads a time or a date. Old versions of Lemmy give no zone.
func timeOf(v *node) time.Time {
	if text := v.First(); text != "" {
		for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly} {
			if t, err := time.Parse(layout, text); err == nil {
				return t.UTC()
			}
		}
	}
	return time.Time{}
}

func (b *contentBuilder) addImage(url string, role ImageRole, blurhash string) {
	if domain.Of(url) != "" {
		b.content.Images = append(b.content.Images, Image{URL: url, Blurhash: blurhash, Role: role})
	}
}

func (b *contentBuilder) finish() Content {
	b.classifyLinks()
	b.content.removeDuplicates()
	return b.content
}

// lists returns every list of strings in c, always in the same order.
func (c *Content) lists() [11]*[]string {
	return [...]*[]string{
		&c.Title, &c.Body, &c.CW, &c.Alt, &c.Other, &c.Links, &c.Mentions, &c.Hashtags, &c.Tags, &c.Emoji, &c.Languages,
	}
}

// removeDuplicates removes repeated entries from every list. Of two Images with one URL the first is
// kept, but it takes the more telling Role: a link that is also given as media is known to be a
// picture.
func (c *Content) removeDuplicates() {
	for _, list := range c.lists() {
		*list = distinct(*list)
	}
	if len(c.Images) < 2 {
		return
	}
	index := make(map[string]int, len(c.Images))
	kept := c.Images[:0]
	for _, image := range c.Images {
		i, seen := index[image.URL]
		if !seen {
			index[image.URL] = len(kept)
			kept = append(kept, image)
			continue
		}
		if image.Role == RoleMedia || kept[i].Role == RoleEmoji {
			kept[i].Role = image.Role
		}
		if kept[i].Blurhash == "" {
			kept[i].Blurhash = image.Blurhash
		}
	}
	c.Images = slices.Clip(kept)
}

// merge adds the text of other to c, without writing to the lists that c had.
func (c *Content) merge(other *Content) {
	others := other.lists()
	for i, list := range c.lists() {
		*list = slices.Concat(*list, *others[i])
	}
	c.Images = slices.Concat(c.Images, other.Images)
	c.Sensitive = c.Sensitive || other.Sensitive
	c.removeDuplicates()
}
